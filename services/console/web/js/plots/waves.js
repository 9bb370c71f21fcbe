// Waveforms with their beats, live or recorded.

import { h, refill, setText } from "../dom.js";
import { waveName, words } from "../format.js";
import { across, colour, extent, line, multiples, plot, rule, scale, valueAxis } from "./canvas.js";
import { lane } from "./timeline.js";

const KINDS = ["ecg", "ppg", "breathing", "regulator_pressure", "acceleration", "aux", "eda"];
const MOST_LANES = 5;
/** A still sensor's noise is not blown up to look like a signal. */
const LEAST_SPANS = { ecg: 0.8, acceleration: 0.5, eda: 0.1 };
const UNITS = { mv: "mV", us: "µS", c: "°C", deg: "°", "deg/s": "°/s" };
const AXIS_COLOURS = ["accent", "high", "soft"];
const BEAT_LETTERS = { supraventricular: "S", ventricular: "V", paced: "P" };
const HEART_COLOURS = { ventricular: "critical", paced: "unknown" };
const BEAT_LEGEND = "▼\u00a0beat, V\u00a0ventricular, S\u00a0supraventricular, P\u00a0paced";

const kindOf = (id) => id.split("/")[0];
const endOf = (wave) => wave.start_s + wave.axes[0].length / wave.rate_hz;

export class WavesView {
  element = h(".lanes.waves");
  #pieces = new Map();
  #lanes = new Map();
  #beatsS = [];
  #marks = [];
  #range = [0, 1];

  constructor(whenEmpty) {
    this.whenEmpty = whenEmpty;
    this.add([], []);
  }

  get ids() {
    return [...this.#pieces.keys()];
  }

  get endS() {
    return Math.max(...[...this.#pieces.values()].map((pieces) => endOf(pieces.at(-1))));
  }

  clear() {
    this.#pieces.clear();
    this.#beatsS = [];
    this.#marks = [];
  }

  /** Take more samples, beats and marks, and forget those that are over `keepS` older. */
  add(waves, beatsS, keepS = Infinity, marks = []) {
    for (const wave of waves) {
      const pieces = this.#pieces.get(wave.id) ?? [];
      if (!pieces.length || wave.start_s > pieces.at(-1).start_s) pieces.push(wave);
      this.#pieces.set(
        wave.id,
        pieces.filter((piece) => endOf(piece) >= wave.start_s - keepS),
      );
    }
    const oldestS = this.endS - keepS;
    this.#beatsS = [...this.#beatsS, ...beatsS].filter((timeS) => timeS > oldestS);
    this.#marks = [...this.#marks, ...marks].filter((mark) => mark.time_s > oldestS);
    const place = (id) => (KINDS.includes(kindOf(id)) ? KINDS.indexOf(kindOf(id)) : KINDS.length);
    const ids = this.ids.sort((a, b) => place(a) - place(b)).slice(0, MOST_LANES);
    refill(this.element, ids, () => {
      this.#lanes = new Map(ids.map((id, index) => [id, this.#lane(id, index === 0)]));
      return ids.length
        ? [...this.#lanes.values()].map((own) => own.element)
        : h("p.empty", this.whenEmpty);
    });
    for (const [id, { fault }] of this.#lanes) {
      const { quality = "good" } = this.#pieces.get(id).at(-1);
      setText(fault, quality === "good" ? "" : `▲ ${words(quality)}`);
    }
  }

  draw(startS, endS) {
    this.#range = [startS, endS];
    for (const { canvas } of this.#lanes.values()) canvas.redraw();
  }

  #lane(id, isFirst) {
    const [name, where] = waveName(id);
    const hasBeats = isFirst && ["ecg", "ppg"].includes(kindOf(id));
    const canvas = plot(name, hasBeats ? 104 : 58, (...args) => this.#paint(id, hasBeats, ...args));
    const fault = h("small.fault");
    const { unit } = this.#pieces.get(id).at(-1);
    const beats = kindOf(id) === "ecg" ? BEAT_LEGEND : "▼ beat";
    const legend = [UNITS[unit] ?? unit, where, hasBeats && beats].filter(Boolean).join(" · ");
    return { canvas, fault, element: lane(name, [h("small", legend), fault], canvas) };
  }

  #paint(id, hasBeats, pen, width, height) {
    const [startS, endS] = this.#range;
    const x = across(startS, endS, width);
    if (hasBeats) this.#paintRhythms(pen, x, height);
    for (const second of multiples(startS, endS, 1)) rule(pen, x(second), 0, x(second), height);
    const runs = visibleRuns(this.#pieces.get(id) ?? [], startS, endS);
    const range = extent(
      runs.flatMap((run) => run.axes),
      LEAST_SPANS[kindOf(id)],
    );
    const y = scale(...range, height - 6, hasBeats ? 14 : 6);
    if (runs.length) valueAxis(pen, width, range, y, hasBeats ? 4 : 3);
    for (const { firstS, rateHz, axes } of runs) {
      const at = (index) => x(firstS + index / rateHz);
      axes.forEach((values, axis) => line(pen, values, at, y, AXIS_COLOURS[axis]));
    }
    if (hasBeats) this.#paintBeats(pen, x);
  }

  #paintBeats(pen, x) {
    const [startS, endS] = this.#range;
    const kinds = new Map(this.#marks.filter((m) => m.kind).map((m) => [m.time_s, m.kind]));
    pen.save();
    Object.assign(pen, { textAlign: "center", textBaseline: "top", font: `bold ${pen.font}` });
    for (const timeS of this.#beatsS.filter((atS) => startS <= atS && atS <= endS)) {
      const kind = kinds.get(timeS);
      pen.fillStyle = colour(kind ? (HEART_COLOURS[kind] ?? "high") : "ink");
      if (kind) pen.fillText(BEAT_LETTERS[kind] ?? "?", x(timeS), 1);
      else pen.fill(new Path2D(`M${x(timeS)} 9l-4-7h8z`));
    }
    pen.restore();
  }

  /** Shade each episode, and name it where it begins or comes into view. */
  #paintRhythms(pen, x, height) {
    const [startS, endS] = this.#range;
    const episodes = [];
    for (const { time_s: toS, rhythm } of this.#marks) {
      if (!rhythm || toS <= startS || toS - 1 >= endS) continue;
      const last = episodes.at(-1);
      if (last?.rhythm === rhythm && toS - last.toS <= 1) last.toS = toS;
      else episodes.push({ rhythm, fromS: Math.max(startS, toS - 1), toS });
    }
    pen.save();
    for (const { rhythm, fromS, toS } of episodes) {
      Object.assign(pen, { fillStyle: colour(HEART_COLOURS[rhythm] ?? "high"), globalAlpha: 0.12 });
      pen.fillRect(x(fromS), 0, x(toS) - x(fromS), height);
      Object.assign(pen, { globalAlpha: 1, textAlign: "left", textBaseline: "bottom" });
      pen.fillText(`${rhythm} rhythm`, x(fromS) + 4, height - 1);
    }
    pen.restore();
  }
}

/** The samples in a range, with pieces that follow on from each other joined. */
function visibleRuns(pieces, startS, endS) {
  const runs = [];
  let reachedS = -Infinity;
  for (const piece of pieces) {
    const { start_s, rate_hz: rateHz } = piece;
    if (endOf(piece) < startS || start_s > endS) continue;
    const first = Math.max(0, Math.floor((startS - start_s) * rateHz));
    const axes = piece.axes.map((values) =>
      values.slice(first, Math.ceil((endS - start_s) * rateHz) + 1),
    );
    if (Math.abs(start_s - reachedS) < 0.5 / rateHz) {
      runs.at(-1).axes = runs.at(-1).axes.map((values, axis) => values.concat(axes[axis]));
    } else {
      runs.push({ firstS: start_s + first / rateHz, rateHz, axes });
    }
    reachedS = endOf(piece);
  }
  return runs;
}
