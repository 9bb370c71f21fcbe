// Distances on the earth, and the Web Mercator projection that map tiles use.

/** @typedef {{latitude_deg: number, longitude_deg: number}} Position */
/** A point of the world's square, from 0 to 1 eastward and southward. @typedef {{x: number, y: number}} Point */

const EARTH_RADIUS_M = 6_371_009;
/** The projection has no poles. */
const FURTHEST_DEG = 89.9;
const RADIANS = Math.PI / 180;
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/** @param {Position} position @returns {Point} */
export function project({ latitude_deg, longitude_deg }) {
  const latitude = Math.max(-FURTHEST_DEG, Math.min(FURTHEST_DEG, latitude_deg)) * RADIANS;
  return { x: longitude_deg / 360 + 0.5, y: 0.5 - Math.atanh(Math.sin(latitude)) / (2 * Math.PI) };
}

/** From one `x` to another by the shorter way, which may cross the date line. @param {number} from @param {number} to */
export const eastward = (from, to) => to - from - Math.round(to - from);

/** How long the world's square is at a `y`. @param {number} y */
export const worldM = (y) => (2 * Math.PI * EARTH_RADIUS_M) / Math.cosh(2 * Math.PI * (0.5 - y));

/** The great circle, with its bearing at the start, from true north. @param {Position} from @param {Position} to */
export function way(from, to) {
  const start = from.latitude_deg * RADIANS;
  const end = to.latitude_deg * RADIANS;
  const apart = (to.longitude_deg - from.longitude_deg) * RADIANS;
  const east = Math.cos(end) * Math.sin(apart);
  const north = Math.cos(start) * Math.sin(end) - Math.sin(start) * Math.cos(end) * Math.cos(apart);
  const up = Math.sin(start) * Math.sin(end) + Math.cos(start) * Math.cos(end) * Math.cos(apart);
  return {
    distanceM: EARTH_RADIUS_M * Math.atan2(Math.hypot(east, north), up),
    bearingDeg: (Math.atan2(east, north) / RADIANS + 360) % 360,
  };
}

/** @param {number} metres */
export const distance = (metres) =>
  metres < 999.5 ? `${Math.round(metres)} m` : `${Number((metres / 1000).toPrecision(3))} km`;

/** @param {number} degrees */
export const bearing = (degrees) =>
  `${String(Math.round(degrees) % 360).padStart(3, "0")}° ${POINTS[Math.round(degrees / 45) % 8]}`;

/** The longest round length up to this, for a scale. @param {number} metres */
export function roundLengthM(metres) {
  const power = 10 ** Math.floor(Math.log10(metres));
  return power * ([5, 2].find((digit) => digit * power <= metres) ?? 1);
}
