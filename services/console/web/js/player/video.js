// A video file that follows the playhead. It is played from the user's disk, and never uploaded.

import { button, card, field, h, setText } from "../dom.js";
import { clock, parseClock } from "../format.js";
import { icon } from "../icons.js";

const FASTEST = 8;
const DRIFT_S = 0.25;

export function video(playhead) {
  const screen = h("video", { playsInline: true, hidden: true, onclick: () => playhead.toggle() });
  const blank = h(
    "label.no-video",
    icon("video"),
    "Open a video of this watch to play it in step.",
    h("small", "It stays on this computer."),
  );
  const note = h("small", { role: "status" });
  const offset = h("input", { value: "0:00.0", inputMode: "decimal", onchange: follow });
  const here = () => {
    offset.value = clock(playhead.timeS, true);
    follow();
  };
  const timing = h(
    ".row.bottom",
    { hidden: true },
    field("Video starts at", offset),
    button("Here", here),
  );
  const file = h("input.unseen", {
    id: "video-file",
    type: "file",
    accept: "video/*",
    "aria-label": "Video file",
  });
  const pick = h("label.button.small", "Open", file);

  file.onchange = () => {
    if (!file.files.length) return;
    URL.revokeObjectURL(screen.src);
    screen.src = URL.createObjectURL(file.files[0]);
    screen.hidden = timing.hidden = false;
    blank.remove();
  };
  screen.onloadeddata = screen.onseeked = follow;
  screen.onerror = () => setText(note, "This browser cannot play that file. Try MP4 or WebM.");
  playhead.signal.addEventListener("abort", () => URL.revokeObjectURL(screen.src));

  function follow() {
    if (!screen.readyState) return;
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

  blank.htmlFor = file.id;
  playhead.on("time", follow);
  return card(["Video", pick], h(".stack", blank, screen, note, timing));
}
