// A canvas that redraws itself when its size or the theme changes, and the marks that plots share.

import { h } from "../dom.js";

/** Room for labels at the left of each plot. The style sheet's `--gutter` is the same. */
export const GUTTER_PX = 66;

let colours = new Map();
const shown = new Set();

addEventListener("themechange", () => {
  colours = new Map();
  for (const canvas of shown) canvas.redraw();
});

/** A colour of the style sheet, such as `accent`. An unknown name gives the empty string. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

const sizes = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    target.widthPx = contentRect.width;
    if (target.isConnected) {
      shown.add(target);
      target.redraw();
    } else {
      shown.delete(target);
      sizes.unobserve(target);
    }
  }
});

/** `draw(pen, width, height)` works in CSS pixels. Call `redraw` on the result when data changes. */
export function plot(label, height, draw) {
  const canvas = h("canvas", { role: "img", "aria-label": label });
  canvas.style.height = `${height}px`;
  canvas.redraw = () => {
    const width = canvas.widthPx;
    if (!width) return;
    const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down)
      [canvas.width, canvas.height] = [across, down];
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${colour("font")}`;
    pen.lineJoin = pen.lineCap = "round";
    draw(pen, width, height);
  };
  sizes.observe(canvas);
  return canvas;
}

/** The linear map that takes `from` to `start` and `to` to `end`. */
export const scale = (from, to, start, end) => (value) =>
  start + ((value - from) / (to - from)) * (end - start);

/** The map from a range to the part of a plot's width that is right of the gutter. */
export const across = (from, to, width) => scale(from, to, GUTTER_PX, width);

/** The least and greatest of some lists, at least `least` apart. */
export function extent(lists, least = 1e-6) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of lists) {
    for (const value of values) {
      if (value == null) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (low > high) return [0, 1];
  const margin = Math.max(0, least - (high - low)) / 2;
  return [low - margin, high + margin];
}

/** The multiples of `step` in a range. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, i) => (first + i) * step + 0,
  );
}

/** At most about `most` round values in a range. */
export function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most) * power;
  return multiples(low, high, step);
}

export function rule(pen, x1, y1, x2, y2, name = "rule") {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: 1 });
  pen.beginPath();
  pen.moveTo(Math.round(x1) + 0.5, Math.round(y1) + 0.5);
  pen.lineTo(Math.round(x2) + 0.5, Math.round(y2) + 0.5);
  pen.stroke();
}

export function text(pen, content, x, y, align = "left", name = "soft") {
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: colour(name) });
  pen.fillText(content, x, y, align === "right" ? x : undefined);
}

/** A line through `values`, where `x` takes an index. A missing value breaks it. */
export function line(pen, values, x, y, name = "accent") {
  Object.assign(pen, { strokeStyle: colour(name), lineWidth: 1.5 });
  pen.beginPath();
  values.forEach((value, index) => {
    if (value == null) return;
    if (values[index - 1] == null)
      pen.moveTo(x(index) - (values[index + 1] == null ? 2 : 0), y(value));
    pen.lineTo(x(index), y(value));
  });
  pen.stroke();
}

/** Grid lines, with their numbers in the gutter. */
export function valueAxis(pen, width, [low, high], y, most = 3) {
  const values = [most, 2 * most].map((count) => ticks(low, high, count));
  for (const value of values.find((own) => own.length > 1) ?? values[1])
    gridLine(pen, width, y(value), String(+value.toPrecision(9)));
}

export function gridLine(pen, width, y, label) {
  rule(pen, GUTTER_PX, y, width, y);
  text(pen, label, GUTTER_PX - 6, y, "right");
}
