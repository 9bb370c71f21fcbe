// A closer look at one series over the selection: filter, spectrum and histogram.

import { get, newestOnly } from "../api.js";
import { card, field, fill, h, refill, select } from "../dom.js";
import { explain } from "../failures.js";
import { clock, number, waveName } from "../format.js";
import {
  across,
  colour,
  extent,
  line,
  multiples,
  plot,
  scale,
  text,
  ticks,
  valueAxis,
} from "../plots/canvas.js";
import { ruler } from "../plots/timeline.js";

const AROUND_S = 15;
const SETTLE_MS = 300;
const SHOWN_DB = 60;
/** Each filter's name, and the edges that it needs. */
const FILTERS = {
  none: ["None", {}],
  low_pass: ["Low-pass", { high_hz: "Below (Hz)" }],
  high_pass: ["High-pass", { low_hz: "Above (Hz)" }],
  band_pass: ["Band-pass", { low_hz: "From (Hz)", high_hz: "To (Hz)" }],
  notch: ["Notch", { low_hz: "At (Hz)" }],
  median: ["Median of 5", {}],
  derivative: ["Derivative", {}],
};

export function analysis(route, playhead, trends) {
  const series = h("select", { onchange: () => chooseEdges() });
  const filters = Object.entries(FILTERS).map(([value, [name]]) => [value, name]);
  const filter = select(filters, { onchange: () => chooseEdges() });
  const [edges, result, stretch] = [h(".row"), h(".stack"), h("small")];
  const load = newestOnly((query) => get(`${route}/analysis`, query));
  /** By the text that is shown: what to ask for, and its sample rate if it is a wave. */
  const sources = new Map(trends.map(({ id, title }) => [title, { series: id }]));
  let timer, asked;

  function chooseEdges() {
    const rateHz = sources.get(series.value)?.rateHz ?? 1;
    const usual = {
      low_hz: filter.value === "notch" ? Math.min(50, rateHz / 4) : rateHz / 400,
      high_hz: rateHz / 10,
    };
    const input = (name) =>
      h("input", {
        name,
        type: "number",
        min: 0,
        step: "any",
        value: usual[name],
        onchange: update,
      });
    fill(
      edges,
      Object.entries(FILTERS[filter.value][1]).map(([name, label]) => field(label, input(name))),
    );
    update();
  }

  async function update() {
    const { rateHz, ...source } = sources.get(series.value) ?? {};
    if (!source.series || playhead.signal.aborted) return;
    const { timeS, durationS, selection } = playhead;
    const around = [
      Math.max(0, Math.round(timeS) - AROUND_S),
      Math.min(durationS, Math.round(timeS) + AROUND_S),
    ];
    const [start_s, end_s] = selection ?? (rateHz ? around : [0, durationS]);
    const given = Object.fromEntries(
      [...edges.querySelectorAll("input")].map((i) => [i.name, i.value]),
    );
    const query = { ...source, ...given, start_s, end_s, filter: filter.value };
    if (JSON.stringify(query) === asked) return;
    asked = JSON.stringify(query);
    stretch.textContent = `${clock(start_s)} to ${clock(end_s)}${selection ? ", as selected" : ""}`;
    fill(
      result,
      await load(query).then(
        (found) => plots(found, start_s, end_s),
        (error) => h("p.empty", explain(error)),
      ),
    );
  }

  function showWaves(waves) {
    for (const { id, rate_hz: rateHz, axes } of waves) {
      axes.forEach((_, axis) => {
        const name = [...waveName(id), axes.length > 1 && "xyz"[axis]].filter(Boolean).join(", ");
        sources.set(`${name} (raw)`, { series: id, axis, rateHz });
      });
    }
    const chosen = series.value;
    const names = [...sources.keys()].sort((a, b) => b.startsWith("ECG") - a.startsWith("ECG"));
    refill(series, names, () =>
      names.map((name) => new Option(name, name, false, name === chosen)),
    );
    if (!playhead.playing) update();
  }

  for (const type of ["time", "selection"]) {
    playhead.addEventListener(type, () => {
      clearTimeout(timer);
      timer = setTimeout(update, SETTLE_MS);
    });
  }
  const controls = h(".row.controls", field("Series", series), field("Filter", filter), edges);
  return {
    element: card(["Filter, spectrum and histogram", stretch], h(".stack", controls, result)),
    showWaves,
  };
}

function plots(found, startS, endS) {
  const { low, high, mean, sd, peak_hz, count, missing } = found;
  const trace = plot("Filtered series", 110, (pen, width, height) => {
    const range = extent([low, high]);
    const [x, y] = [across(0, low.length, width), scale(...range, height - 7, 7)];
    valueAxis(pen, width, range, y, 4);
    line(
      pen,
      low.flatMap((least, i) => [least, high[i]]),
      (i) => x(i >> 1),
      y,
    );
  });
  const peak = peak_hz ? `peak at ${number(peak_hz)} Hz (${number(peak_hz * 60)} /min)` : "no peak";
  const spread = `mean ${number(mean)}, SD ${number(sd)}, n ${count}${missing ? `, ${missing} missing` : ""}`;
  return [
    h("", trace, ruler(startS, endS)),
    h(
      ".pair",
      h("", h("h3", "Spectrum ", h("small", `dB by Hz, ${peak}`)), spectrum(found)),
      h("", h("h3", "Histogram ", h("small", spread)), histogram(found)),
    ),
  ];
}

/** A plot with numbers along both axes. */
function framed(label, along, up, draw, marks = ticks(...along, 5).map((at) => [at, at])) {
  return plot(label, 140, (pen, width, height) => {
    const [x, y] = [across(...along, width - 12), scale(...up, height - 20, 7)];
    valueAxis(pen, width, up, y, 4);
    draw(pen, x, y);
    for (const [at, value] of marks) text(pen, number(value), x(at), height - 7, "center");
  });
}

/** The frequencies are on a logarithmic axis, or breathing would lie in its first pixel. */
function spectrum({ frequencies_hz, power }) {
  const top = Math.max(...power) || 1;
  const levels = power.map((value) => Math.max(-SHOWN_DB, 10 * Math.log10(value / top)));
  const places = frequencies_hz.map(Math.log10);
  const along = [places[0], places.at(-1)];
  const decades = multiples(...along, 1).map((at) => [at, 10 ** at]);
  const ends = along.map((at) => [at, 10 ** at]);
  const draw = (pen, x, y) => line(pen, levels, (index) => x(places[index]), y);
  return framed("Spectrum", along, [-SHOWN_DB, 0], draw, decades.length > 1 ? decades : ends);
}

function histogram({ edges, counts }) {
  return framed("Histogram", [edges[0], edges.at(-1)], [0, Math.max(...counts)], (pen, x, y) => {
    pen.fillStyle = colour("accent");
    counts.forEach((n, i) =>
      pen.fillRect(x(edges[i]), y(n), x(edges[i + 1]) - x(edges[i]) - 1, y(0) - y(n)),
    );
  });
}
