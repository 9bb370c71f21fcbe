// The crew on the map: marks, trails, names, north and the scale.

import { icon, svg } from "../icons.js";
import { stateOf } from "../tile.js";
import { distance, project, roundLengthM } from "./geometry.js";
import { oldness } from "./whereabouts.js";

/** @typedef {import("./camera.js").Camera} Camera */
/** @typedef {import("./whereabouts.js").Located} Located */
/** @typedef {{x: number, y: number, width: number}} Label */

const MARK_PX = 14;
const LETTER_PX = 7.6;
const LINE_PX = 17;
const LONGEST_NAME = 24;
const LONGEST_SCALE_PX = 140;

/** Oldest first, up to where they are. @param {Located} tile */
export function trailOf(tile) {
  const degrees = tile.trail_deg ?? [];
  const points = [];
  for (let index = 0; index < degrees.length; index += 2) {
    points.push(project({ latitude_deg: degrees[index], longitude_deg: degrees[index + 1] }));
  }
  return [...points, project(tile)];
}

/** `crew` is worst first, and the worst are drawn on top. @param {Camera} camera @param {Located[]} crew @param {string} chosenId @param {number} nowUs */
export function drawCrew(camera, crew, chosenId, nowUs) {
  /** @type {Label[]} */
  const taken = [];
  const trails = [];
  const marks = [];
  const names = [];
  for (const tile of crew) {
    const points = trailOf(tile).map((point) => camera.toScreen(point));
    const { x, y } = points[points.length - 1];
    const old = oldness(tile, nowUs);
    const classes = `${stateOf(tile)}${old && " old"}${tile.id === chosenId ? " chosen" : ""}`;
    const trail = svg("polyline", { points: points.map((own) => `${own.x},${own.y}`).join(" ") });
    const doubt = svg("circle", { cx: x, cy: y, r: (tile.accuracy_m ?? 0) / camera.metresPerPx });
    trails.unshift(svg("g", { class: `trail ${classes}` }, doubt, trail));
    const shape = svg(
      "g",
      { transform: "translate(-9 -9) scale(0.75)" },
      ...icon(stateOf(tile)).childNodes,
    );
    const mark = {
      class: `mark ${classes}`,
      transform: `translate(${x} ${y})`,
      "data-wearer": tile.id,
    };
    marks.unshift(svg("g", mark, svg("circle", { r: MARK_PX }), shape));
    const name =
      tile.name.length > LONGEST_NAME ? `${tile.name.slice(0, LONGEST_NAME)}…` : tile.name;
    const text = old ? `${name} (${old})` : name;
    const label = roomFor(text, x, y, taken, camera.widthPx);
    if (label) names.push(svg("text", { x: label.x, y: label.y, class: classes }, text));
  }
  return [...trails, ...marks, ...names, ...northAndScale(camera)];
}

/** Beside the mark, or else a line or two away. In a throng, the well go unnamed. @param {string} text @param {number} x @param {number} y @param {Label[]} taken @param {number} widthPx */
function roomFor(text, x, y, taken, widthPx) {
  const width = text.length * LETTER_PX;
  const fitsRight = x + MARK_PX + width < widthPx || x < widthPx / 2;
  const left = fitsRight ? x + MARK_PX + 6 : x - MARK_PX - 6 - width;
  const label = [0, 1, -1, 2]
    .map((line) => ({ x: left, y: y + 5 + line * LINE_PX, width }))
    .find((own) => !taken.some((other) => overlap(own, other)));
  if (label) taken.push(label);
  return label;
}

/** @param {Label} one @param {Label} other */
const overlap = (one, other) =>
  Math.abs(one.y - other.y) < LINE_PX - 1 &&
  one.x < other.x + other.width &&
  other.x < one.x + one.width;

/** @param {Camera} camera */
function northAndScale({ metresPerPx, heightPx }) {
  const lengthM = roundLengthM(LONGEST_SCALE_PX * metresPerPx);
  const bar = `M16 ${heightPx - 24}v8h${lengthM / metresPerPx}v-8`;
  return [
    svg("path", { class: "north", d: "M26 34l8 24-8-6-8 6z" }),
    svg("text", { x: 21, y: 28 }, "N"),
    svg("path", { class: "scale-bar", d: bar }),
    svg("text", { class: "scale-length", x: 22, y: heightPx - 23 }, distance(lengthM)),
  ];
}
