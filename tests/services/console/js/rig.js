// A page without a browser, in which the tests play the server, the clock and the speaker.

/// <reference types="node" />
import { afterEach, beforeEach, mock } from "node:test";
import { GlobalRegistrator } from "@happy-dom/global-registrator";

export const SERVER_US = 1_700_000_000_000_000;
const STEP_MS = 100;

let elapsedMs = 0;
let leaving = new AbortController();

/** Every socket that the page has opened. @type {Socket[]} */
export const sockets = [];
/** The pitch of each tone so far, and when it began. @type {{pitchHz: number, atS: number}[]} */
export const tones = [];
export const speaker = { state: "running" };

class Socket {
  /** @type {((event: {data: string}) => void) | null} */
  onmessage = null;
  /** @type {((event: {code: number}) => void) | null} */
  onclose = null;
  constructor() {
    sockets.push(this);
  }
  close() {}
}

class AudioContext {
  get state() {
    return speaker.state;
  }
  get currentTime() {
    return elapsedMs / 1000;
  }
  addEventListener() {}
}

class OscillatorNode {
  /** @param {unknown} _audio @param {{frequency: number}} options */
  constructor(_audio, { frequency }) {
    this.pitchHz = frequency;
  }
  connect = () => this;
  /** @param {number} atS */
  start(atS) {
    tones.push({ pitchHz: this.pitchHz, atS });
  }
  stop() {}
}

class GainNode {
  gain = { setTargetAtTime: () => this.gain };
}

GlobalRegistrator.register({ url: "http://console.test/" });
Object.assign(globalThis, { WebSocket: Socket, AudioContext, OscillatorNode, GainNode });
Object.assign(globalThis, {
  /** @param {string} text @param {string} value */
  Option: function Option(text, value) {
    return Object.assign(document.createElement("option"), { textContent: text, value });
  },
});
// The fleet page asks for the site's readings, and would look up the host above.
mock.method(globalThis, "fetch", async () => Response.json([]));
mock.method(performance, "now", () => elapsedMs);
mock.timers.enable({ apis: ["setTimeout", "setInterval"] });

/** Import one of the console's modules, which need the page above. @param {string} name */
export const load = (name) => import(`../../../../services/console/web/js/${name}`);

export const { session } = await load("api.js");
export const { fleet } = await load("live.js");

/** Aborts when the test ends. */
export const signal = () => leaving.signal;

beforeEach(() => {
  leaving = new AbortController();
  sockets.length = 0;
  tones.length = 0;
  speaker.state = "running";
  session.user = { name: "sam", role: "supervisor", teams: [] };
  document.head.replaceChildren(document.createElement("title"));
  document.body.replaceChildren();
  fleet.start(signal());
});
afterEach(() => leaving.abort());

/** Let time pass, in which the server says nothing. @param {number} seconds */
export function wait(seconds) {
  for (let step = 0; step < Math.round((seconds * 1000) / STEP_MS); step++) {
    elapsedMs += STEP_MS;
    mock.timers.tick(STEP_MS);
  }
}

/** The server's next update. @param {object[]} tiles @param {object} [fields] */
export function tell(tiles, fields) {
  const usual = { now_us: SERVER_US, connected: true, complete: false, paging_faults: [] };
  sockets.at(-1)?.onmessage?.({ data: JSON.stringify({ ...usual, tiles, ...fields }) });
}

/** A calm wearer on watch. A lower `rank` is worse. @param {string} id @param {object} [fields] */
export const tile = (id, fields) => ({
  id,
  name: id,
  team: "",
  presence: "live",
  stale: false,
  level: "normal",
  rank: 9,
  score: 5,
  why: [],
  alerts: [],
  data_us: SERVER_US,
  ...fields,
});

/** @param {string} condition @param {string} priority @param {object} [fields] */
export const alert = (condition, priority, fields) => ({
  condition,
  priority,
  kind: "physiological",
  summary: condition,
  sounding: true,
  active: true,
  raised_us: SERVER_US,
  ...fields,
});
