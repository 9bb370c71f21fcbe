// Plays a recorded watch, in step with a video, and lets a researcher code and export it.

import { get, path } from "../api.js";
import { button, card, h, pageHead, refill, select, setText } from "../dom.js";
import { exportTables } from "../exports.js";
import { clock, dateAndTime, duration, timeOfDay, title } from "../format.js";
import { icon } from "../icons.js";
import { removeImport } from "../imports.js";
import { fleet } from "../live.js";
import { analysis } from "../player/analysis.js";
import { coding } from "../player/coding.js";
import { overview } from "../player/overview.js";
import { Playhead } from "../player/playhead.js";
import { signals } from "../player/signals.js";
import { videos } from "../player/video.js";
import { eventColour, eventMark, eventName } from "../plots/timeline.js";

const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 30, 120];
const STEP_S = 5;
const LEAD_IN_S = 3;
const MARGIN_PX = 8;

export async function playerPage(signal, wearerId, watchId, atS) {
  const route = path`history/${wearerId}/watches/${watchId}`;
  const [watches, whole, labels] = await Promise.all(
    [path`history/${wearerId}/watches`, `${route}/timeline`, `${route}/labels`].map((own) =>
      get(own),
    ),
  );
  const watch = watches.find(({ id }) => id === watchId);
  const playhead = new Playhead(whole.end_s, signal);
  playhead.seek(Number(atS) || 0);
  const timeline = overview(route, playhead, whole);
  const closer = analysis(route, playhead, whole.trends);
  listenToKeys(playhead, signal);

  const name = h("span");
  fleet.watch(() => setText(name, fleet.nameOf(wearerId)), signal);
  const facts = [
    dateAndTime(watch.start_us),
    duration(whole.end_s),
    title(watch.profile),
    watch.imported && "imported",
  ];
  const range = () => playhead.selection?.map((timeS) => watch.start_us + timeS * 1e6);
  const leave = () => (location.hash = path`#/recordings/${wearerId}`);
  const head = pageHead(
    name,
    facts.filter(Boolean).join(" · "),
    h("a.button", { href: path`#/recordings/${wearerId}` }, "Other watches"),
    watch.imported && button("Remove import", () => removeImport(wearerId, watch, leave)),
    button([icon("down"), "Export tables"], () =>
      exportTables(wearerId, { watchId, range: range() }),
    ),
  );
  const now = [transport(playhead, watch), signals(route, playhead, closer.showWaves)];
  const jump = (timeS) => {
    playhead.seek(timeS);
    reveal(...now);
  };
  const main = h(".stack", now, timeline.element, closer.element);
  const side = h(
    ".stack.side",
    videos(playhead, watchId),
    coding(route, playhead, { wearerId, watchId }, labels, timeline.showLabels, jump),
    card("Events", eventList(whole.events, watch, jump)),
  );
  return [head, h(".columns.player", main, side)];
}

function transport(playhead, watch) {
  const play = button("", () => playhead.toggle(), ".primary.round");
  const [elapsed, wallTime] = [h("b"), h("small")];
  const scrub = h("input", {
    type: "range",
    max: playhead.durationS,
    step: "any",
    "aria-label": "Position",
  });
  scrub.oninput = () => playhead.seek(Number(scrub.value));
  const speed = select(
    SPEEDS.map((factor) => [factor, `${factor}×`]),
    { value: 1, "aria-label": "Speed" },
  );
  speed.onchange = () => playhead.setSpeed(Number(speed.value));
  playhead.on("time", () => {
    const { playing, timeS } = playhead;
    refill(play, playing, () => icon(playing ? "pause" : "play"));
    play.ariaLabel = playing ? "Pause" : "Play";
    scrub.value = timeS;
    setText(elapsed, clock(timeS, true));
    setText(wallTime, timeOfDay(watch.start_us + timeS * 1e6));
  });
  return h(".card.transport", play, h(".position", elapsed, wallTime), scrub, speed);
}

/** Scroll so that the controls and the signals show below the bar, unless they do already. */
function reveal(controls, signals) {
  const freeFrom = document.querySelector(".top").getBoundingClientRect().bottom;
  const { top, bottom } = signals.getBoundingClientRect();
  if (top >= freeFrom && bottom <= innerHeight) return;
  const fits = bottom - controls.getBoundingClientRect().top < innerHeight - freeFrom;
  scrollBy(0, (fits ? controls : signals).getBoundingClientRect().top - freeFrom - MARGIN_PX);
}

function answerLines({ kind, answers }, watch) {
  const lines = answers.map(
    ({ state, by, note, time_us }) =>
      `${title(state)} by ${by}, ${dateAndTime(time_us)}${note ? `: “${note}”` : ""}`,
  );
  if (kind === "alert" && !watch.imported && !lines.length) lines.push("Not acknowledged");
  return lines.map((line) => h("small.answer", line));
}

function eventList(events, watch, jump) {
  const entries = events.map((event) => {
    const content = [
      h(`span.mark.${eventColour(event)}`, eventMark(event)),
      `${eventName(event)} at ${clock(event.time_s)}`,
      h(
        "small",
        [event.priority && `${title(event.priority)} priority.`, event.detail]
          .filter(Boolean)
          .join(" "),
      ),
      answerLines(event, watch),
    ];
    return h(
      ".entry",
      button(content, () => jump(event.time_s - LEAD_IN_S), ".plain"),
    );
  });
  return h(
    ".entries",
    entries.length ? entries : h("p.soft", "No alert, event or anomaly was found."),
  );
}

function listenToKeys(playhead, signal) {
  const keys = {
    " ": () => playhead.toggle(),
    ArrowLeft: () => playhead.seek(playhead.timeS - STEP_S),
    ArrowRight: () => playhead.seek(playhead.timeS + STEP_S),
    i: () => playhead.mark(0, playhead.timeS),
    o: () => playhead.mark(1, playhead.timeS),
  };
  const onKey = (event) => {
    const ownUse = `dialog, select, input:not([type=range])${event.key === " " ? ", button, summary" : ""}`;
    if (
      !keys[event.key] ||
      event.ctrlKey ||
      event.metaKey ||
      event.altKey ||
      event.target.closest(ownUse)
    )
      return;
    event.preventDefault();
    keys[event.key]();
  };
  addEventListener("keydown", onKey, { signal });
}
