// Which part of the world a map shows. It follows the crew until somebody moves it.

import { eastward, worldM } from "./geometry.js";

/** @typedef {import("./geometry.js").Point} Point */

export const TILE_PX = 256;
const MOST_WORLD_PX = TILE_PX * 2 ** 21;
const LEAST_SPAN_M = 80;
const MARGIN_PX = 70;

export class Camera {
  centre = { x: 0.5, y: 0.5 };
  /** The width of the whole world. */
  worldPx = TILE_PX;
  widthPx = 1;
  heightPx = 1;
  follows = true;
  #fitted = "";

  get metresPerPx() {
    return worldM(this.centre.y) / this.worldPx;
  }

  /** @param {Point} point @returns {Point} */
  toScreen({ x, y }) {
    return {
      x: this.widthPx / 2 + eastward(this.centre.x, x) * this.worldPx,
      y: this.heightPx / 2 + (y - this.centre.y) * this.worldPx,
    };
  }

  /** Show all of `points`. While that is so it keeps still, as a moving map is hard to read. @param {Point[]} points @param {string} who */
  follow(points, who) {
    if (!this.follows || !points.length) return;
    const subject = `${who} ${this.widthPx} ${this.heightPx}`;
    if (subject === this.#fitted && points.every((point) => this.#shows(point))) return;
    this.#fitted = subject;
    const xs = points.map(({ x }) => eastward(points[0].x, x)).sort((a, b) => a - b);
    const ys = points.map(({ y }) => y).sort((a, b) => a - b);
    const last = points.length - 1;
    this.centre = { x: points[0].x + (xs[0] + xs[last]) / 2, y: (ys[0] + ys[last]) / 2 };
    const least = LEAST_SPAN_M / worldM(this.centre.y);
    const across = (this.widthPx - 2 * MARGIN_PX) / Math.max(xs[last] - xs[0], least);
    const down = (this.heightPx - 2 * MARGIN_PX) / Math.max(ys[last] - ys[0], least);
    this.worldPx = Math.max(TILE_PX, Math.min(across, down));
  }

  showAll() {
    this.follows = true;
    this.#fitted = "";
  }

  /** Bring a point into view, if it is not. @param {Point} point */
  reveal(point) {
    if (!this.follows && !this.#shows(point)) this.centre = point;
  }

  /** @param {number} rightPx @param {number} downPx */
  move(rightPx, downPx) {
    this.follows = false;
    const y = Math.max(-0.5, Math.min(1.5, this.centre.y + downPx / this.worldPx));
    this.centre = { x: this.centre.x + rightPx / this.worldPx, y };
  }

  /** What lies at (`xPx`, `yPx`) stays there. @param {number} factor */
  zoom(factor, xPx = this.widthPx / 2, yPx = this.heightPx / 2) {
    const rightPx = xPx - this.widthPx / 2;
    const downPx = yPx - this.heightPx / 2;
    this.move(rightPx, downPx);
    this.worldPx = Math.max(TILE_PX, Math.min(MOST_WORLD_PX, this.worldPx * factor));
    this.move(-rightPx, -downPx);
  }

  /** @param {Point} point */
  #shows(point) {
    const { x, y } = this.toScreen(point);
    return Math.min(x, y, this.widthPx - x, this.heightPx - y) > MARGIN_PX / 3;
  }
}
