// Where a wearer is, in words.

import { duration } from "../format.js";
import { distance } from "./geometry.js";

/** As in pages. */
const FRESH_S = 60;

/**
 * @typedef {object} Tile
 * @property {string} id
 * @property {string} name
 * @property {string} presence
 * @property {number} rank
 * @property {string} [place]
 * @property {number} [latitude_deg]
 * @property {number} [longitude_deg]
 * @property {number} [accuracy_m]
 * @property {number} [position_us]
 * @property {number[]} [trail_deg]
 * @typedef {Tile & import("./geometry.js").Position & {position_us: number}} Located
 */

/** @param {Tile} tile @returns {tile is Located} */
export const isLocated = (tile) => tile.latitude_deg != null;

/** Such as "5 min old", or nothing while the position is fresh. @param {Located} tile @param {number} nowUs */
export function oldness(tile, nowUs) {
  const ageS = (nowUs - tile.position_us) / 1e6;
  return ageS > FRESH_S ? `${duration(ageS)} old` : "";
}

/** The doubts come before the figures, which a narrow tile cuts off. @param {Tile} tile @param {number} nowUs */
export function whereabouts(tile, nowUs) {
  if (!isLocated(tile)) return tile.place ?? "";
  const old = oldness(tile, nowUs);
  const degrees = `${tile.latitude_deg.toFixed(5)}, ${tile.longitude_deg.toFixed(5)}`;
  const doubt = tile.accuracy_m ? ` ± ${distance(Math.max(1, tile.accuracy_m))}` : "";
  return [tile.place, `${old && `${old}: `}${degrees}${doubt}`].filter(Boolean).join(" · ");
}
