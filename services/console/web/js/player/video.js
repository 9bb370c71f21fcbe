// Video files that follow the playhead. They are played from the user's disk, and never uploaded.

import { button, card, field, h, setText } from "../dom.js";
import { clock, parseClock } from "../format.js";
import { icon } from "../icons.js";

const FASTEST = 8;
const DRIFT_S = 0.25;
const NO_OFFSET = "0:00.0";

export function videos(playhead, watchId) {
  const first = video(playhead, watchId);
  const blank = h(
    "label.no-video",
    { htmlFor: "video-file" },
    icon("video"),
    "Open a video of this watch to play it in step.",
    h("small", "It stays on this computer."),
  );
  const beside = picker("Add a camera", "Another camera's file", (file) => {
    const other = video(playhead, watchId, { isExtra: true });
    other.open(file);
    beside.before(other.element);
  });
  const pick = picker("Open", "Video file", (file) => {
    first.open(file);
    blank.replaceWith(first.element, beside);
  });
  pick.control.id = blank.htmlFor;
  return card(["Video", pick], h(".stack", blank));
}

function picker(text, label, onFile) {
  const input = h("input.unseen", { type: "file", accept: "video/*", "aria-label": label });
  input.onchange = () => {
    if (input.files.length) onFile(input.files[0]);
    input.value = "";
  };
  return h("label.button.small", text, input);
}

/** The browser keeps each file's offset, for the next time that it is opened beside this watch. */
function video(playhead, watchId, { isExtra = false } = {}) {
  const screen = h("video", { playsInline: true, muted: isExtra, onclick: () => playhead.toggle() });
  const [name, note] = [h("small"), h("small", { role: "status" })];
  const offset = h("input", { inputMode: "decimal", oninput: keepOffset });
  const here = () => {
    offset.value = clock(playhead.timeS, true);
    keepOffset();
  };
  const timing = h(
    ".row.bottom",
    field("Video starts at", offset),
    button("Here", here),
    isExtra && button("Close", close),
  );
  const element = h(".stack", name, screen, note, timing);
  let key;

  function open(file) {
    key = `buddyline-video/${watchId}/${file.name}/${file.size}`;
    offset.value = localStorage[key] ?? NO_OFFSET;
    setText(name, file.name);
    URL.revokeObjectURL(screen.src);
    screen.soughtS = null;
    screen.src = URL.createObjectURL(file);
  }

  function close() {
    playhead.removeEventListener("time", follow);
    screen.pause();
    URL.revokeObjectURL(screen.src);
    element.remove();
  }

  function keepOffset() {
    if (!Number.isNaN(parseClock(offset.value))) localStorage[key] = offset.value;
    follow();
  }

  screen.onloadeddata = screen.onseeked = follow;
  screen.onerror = () => setText(note, "This browser cannot play that file. Try MP4 or WebM.");
  playhead.signal.addEventListener("abort", close);

  function follow() {
    if (!screen.readyState || !element.isConnected) return;
    const wantedS = playhead.timeS - parseClock(offset.value);
    const covered = wantedS >= 0 && wantedS <= screen.duration;
    const why = Number.isNaN(wantedS)
      ? "Write the start as m:ss."
      : "The video does not cover this moment.";
    setText(note, covered ? "" : why);
    screen.classList.toggle("outside", !covered);
    const runs = covered && playhead.playing && playhead.speed <= FASTEST;
    const behindS = wantedS - screen.currentTime;
    if (!runs) screen.pause();
    else if (screen.paused) screen.play().catch(() => {});
    // A small drift is run off and not jumped, which would stutter.
    if (runs)
      screen.playbackRate =
        playhead.speed * (Math.abs(behindS) < 0.05 ? 1 : 1 + Math.sign(behindS) / 10);
    if (runs) screen.soughtS = null;
    const toleranceS = runs ? DRIFT_S * Math.max(1, playhead.speed) : 0.02;
    if (
      covered &&
      !screen.seeking &&
      Math.abs(behindS) > toleranceS &&
      wantedS !== screen.soughtS
    ) {
      screen.currentTime = screen.soughtS = wantedS;
    }
  }

  playhead.on("time", follow);
  return { element, open };
}
