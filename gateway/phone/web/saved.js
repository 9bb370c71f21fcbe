// What the page remembers through a reload, apart from its frames.

const KEY = "buddyline-phone-1";

/** @typedef {object} Watch
 * @property {number} bootId One for the whole watch, so that its end also ends what a reload began.
 * @property {number} sequence Of the next frame.
 * @property {number} startMs
 * @property {number} aliveMs When the page last ran with its sensors.
 * @property {string | null} [wearerId] Whose it is, once the server has said so.
 * @property {{timeS: number, channel: import("./framer.js").Channel}} [fix] The last position. */

/** @typedef {object} Saved
 * @property {string} token
 * @property {Watch | null} watch
 * @property {number} clockMs What the server's clock is ahead of this phone's.
 * @property {{id: string, name: string} | null} strap
 * @property {number} sosMs When SOS was last pressed in this watch, or 0. */

/** @type {Saved} */
export const saved = { token: "", watch: null, clockMs: 0, strap: null, sosMs: 0 };

export function load() {
  try {
    Object.assign(saved, JSON.parse(localStorage.getItem(KEY) ?? "{}"));
  } catch {
    // Storage is blocked or damaged. The page then asks to be enrolled.
  }
}

export function save() {
  try {
    localStorage.setItem(KEY, JSON.stringify(saved));
  } catch {
    // The watch goes on without it, and the outbox says that this phone stores nothing.
  }
}

/** UTC in milliseconds. A steady clock would not do: it stops while a phone sleeps. */
export const nowMs = () => Date.now() + saved.clockMs;
