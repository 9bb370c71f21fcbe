// Lanes of events, states and trends over one time axis. It draws the API's `Timeline`.

import { fill, h, setText } from "../dom.js";
import { clock, number, timeOfDay, title, words } from "../format.js";
import {
  across,
  colour,
  extent,
  gridLine,
  GUTTER_PX,
  line,
  multiples,
  plot,
  rule,
  scale,
  text,
  valueAxis,
} from "./canvas.js";

const STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400, 432_000];
const SLEEP_STAGES = ["awake", "rem", "light", "deep"];
const LEVELS = ["critical", "high", "elevated", "normal", "unknown"];
const PRIORITY_COLOURS = { high: "critical", medium: "high", low: "elevated" };
const LEAST_SPANS = { bpm: 20, "/min": 8, "°C": 1, "%": 5, ms: 10, g: 0.1, m: 2 };
const ROW_PX = 13;

/** With the watch's `startUs` it shows the time of day, and otherwise the time since then. */
export function ruler(startS, endS, startUs = 0) {
  const [fromS, toS] = [startS, endS].map((timeS) => timeS + startUs / 1e6);
  return plot("Time", 20, (pen, width) => {
    const x = across(fromS, toS, width);
    const stepS = STEPS_S.find((step) => x(fromS + step) - x(fromS) > 70) ?? STEPS_S.at(-1);
    for (const timeS of multiples(fromS, toS, stepS)) {
      const label = startUs ? timeOfDay(timeS * 1e6).slice(0, stepS < 60 ? 8 : 5) : clock(timeS);
      rule(pen, x(timeS), 13, x(timeS), 20, "soft");
      text(pen, label, Math.min(x(timeS), width - pen.measureText(label).width / 2), 6, "center");
    }
  });
}

export const lane = (name, detail, canvas) =>
  h(".lane", h(".lane-name", h("span", name), detail), canvas);

export class TimelineView {
  element = h(".lanes");
  #readouts = [];

  /** `baselines` holds [mean, sd] by trend. `labels` get a lane. `startUs` is as for `ruler`. */
  show(timeline, { baselines = {}, labels, startUs } = {}) {
    const { start_s: startS, end_s: endS, trends, bands, events } = timeline;
    const timeAxis = (width) => across(startS, endS, width);
    this.#readouts = [];
    const readout = (at) => {
      const element = h("b");
      this.#readouts.push((timeS) =>
        setText(element, timeS < startS || timeS > endS ? "" : at(timeS)),
      );
      return element;
    };
    const bandLane = ({ id, title: name, runs }) => {
      const at = (timeS) => words(runs.findLast(([from, to]) => from <= timeS && timeS <= to)?.[2]);
      const isSleep = id === "sleep.stage";
      return lane(
        isSleep ? "Hypnogram" : name,
        readout(at),
        bandPlot(name, runs, timeAxis, isSleep),
      );
    };
    const trendLane = (trend) => {
      const last = trend.mean.length - 1;
      const index = (timeS) => Math.min(last, Math.floor(scale(startS, endS, 0, last + 1)(timeS)));
      const at = (timeS) => `${number(trend.mean[index(timeS)])} ${trend.unit}`;
      const baseline = baselines[trend.id];
      const legend =
        baseline && h("small", `- - baseline ${Math.round(baseline[0])} ${trend.unit}`);
      const unit = startUs && !baseline && h("small", trend.unit);
      return lane(trend.title, [readout(at), legend, unit], trendPlot(trend, baseline));
    };
    const leading = trends.some((trend) => trend.downwards) ? 4 : 3;
    fill(
      this.element,
      lane("", null, ruler(startS, endS, startUs)),
      labels && lane("Labels", null, labelPlot(labels, timeAxis)),
      events.length > 0 &&
        lane("Events", h("small", "▲ alert  ◆ unusual"), eventPlot(events, timeAxis)),
      trends.slice(0, leading).map(trendLane),
      bands.map(bandLane),
      trends.slice(leading).map(trendLane),
    );
  }

  /** Write each lane's value at this time beside its name. */
  read(timeS) {
    for (const readout of this.#readouts) readout(timeS);
  }
}

function trendPlot({ title: name, unit, span, downwards, low, mean, high }, baseline) {
  const usual = baseline ? [baseline[0] - 2 * baseline[1], baseline[0] + 2 * baseline[1]] : [];
  const range = span ?? extent([low, high, usual], LEAST_SPANS[unit]);
  if (downwards) range[0] = 0;
  return plot(name, downwards ? 96 : 58, (pen, width, height) => {
    const ends = downwards ? [7, height - 7] : [height - 7, 7];
    const [x, y] = [across(-0.5, mean.length - 0.5, width), scale(...range, ...ends)];
    valueAxis(pen, width, range, y);
    if (baseline) {
      Object.assign(pen, { fillStyle: colour("normal"), globalAlpha: 0.16 });
      pen.fillRect(GUTTER_PX, y(usual[1]), width, y(usual[0]) - y(usual[1]));
      pen.globalAlpha = 1;
      pen.setLineDash([4, 4]);
      rule(pen, GUTTER_PX, y(baseline[0]), width, y(baseline[0]), "normal");
      pen.setLineDash([]);
    }
    Object.assign(pen, { fillStyle: colour("accent"), globalAlpha: 0.35 });
    const binPx = Math.max(1, x(1) - x(0));
    low.forEach((least, index) => {
      if (least != null)
        pen.fillRect(x(index - 0.5), y(high[index]), binPx, y(least) - y(high[index]));
    });
    pen.globalAlpha = 1;
    line(pen, mean, x, y);
  });
}

/** A row for each value, so that position tells them apart. Sleep stages are joined by steps. */
function bandPlot(name, runs, timeAxis, isSleep) {
  const seen = [...new Set(runs.map((run) => run[2]))].sort();
  const rows = isSleep ? SLEEP_STAGES : seen.sort((a, b) => LEVELS.indexOf(a) - LEVELS.indexOf(b));
  return plot(name, Math.max(2, rows.length) * ROW_PX + 6, (pen, width, height) => {
    const x = timeAxis(width);
    const y = (value) => height / 2 + (rows.indexOf(value) - (rows.length - 1) / 2) * ROW_PX;
    for (const value of rows) gridLine(pen, width, y(value), words(value));
    runs.forEach(([from, to, value], index) => {
      const before = runs[index - 1];
      if (isSleep && before?.[1] === from)
        rule(pen, x(from), y(before[2]), x(from), y(value), "accent");
      pen.fillStyle = colour(LEVELS.includes(value) ? value : "accent");
      const left = Math.max(GUTTER_PX, x(from));
      if (x(to) > left) pen.fillRect(left, y(value) - 3.5, Math.max(1.5, x(to) - left), 8);
    });
  });
}

export const eventMark = ({ kind }) => ({ alert: "▲", anomaly: "◆" })[kind] ?? "●";

export const eventColour = ({ priority }) => PRIORITY_COLOURS[priority] ?? "soft";

export const eventName = ({ kind, name }) =>
  kind === "anomaly" ? `Unusual ${words(name)}` : title(name);

function eventPlot(events, timeAxis) {
  return plot("Events", 34, (pen, width) => {
    const x = timeAxis(width);
    let freeFrom = 0;
    for (const event of events) {
      const [at, isAlert] = [Math.min(x(event.time_s), width - 5), event.kind === "alert"];
      text(pen, eventMark(event), at, isAlert ? 9 : 25, "center", eventColour(event));
      const length = pen.measureText(eventName(event)).width;
      const left = at + 9 + length < width ? at + 9 : at - 9 - length;
      const isClear = !events.some(
        (e) => e.kind === "alert" && x(e.time_s) > left && x(e.time_s) < left + length,
      );
      if (isAlert && isClear && left > freeFrom) {
        text(pen, eventName(event), left, 9, "left", eventColour(event));
        freeFrom = left + length;
      }
    }
  });
}

function labelPlot(labels, timeAxis) {
  return plot("Labels", 24, (pen, width) => {
    const x = timeAxis(width);
    for (const { start_s, end_s, names } of labels) {
      const [box, left] = [new Path2D(), Math.max(GUTTER_PX, x(start_s))];
      if (x(end_s) <= left) continue;
      box.roundRect(left, 2, Math.max(2, x(end_s) - left), 20, 4);
      pen.save();
      Object.assign(pen, { fillStyle: colour("accent"), textBaseline: "middle" });
      pen.fill(box);
      pen.clip(box);
      pen.fillStyle = colour("on-accent");
      pen.fillText(names.join(", "), left + 5, 12.5);
      pen.restore();
    }
  });
}
