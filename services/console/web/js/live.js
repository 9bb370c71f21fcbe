// The live sockets, and the fleet as they tell it.

import { session } from "./api.js";

const SIGNED_OUT = 4401;
const RETRY_MS = 1000;
/** The server speaks twice a second. A cut cable closes no socket, so silence must be timed. */
const SILENCE_MS = 5000;

/** Keep a socket open until `signal` aborts. */
export function follow(route, onMessage, signal) {
  const address = new URL(`api/${route}`, document.baseURI);
  address.protocol = address.protocol.replace("http", "ws");
  let socket, timer;
  const drop = () => {
    clearTimeout(timer);
    if (socket) socket.onclose = socket.onmessage = null;
    socket?.close();
  };
  const openIn = (delayMs) => {
    clearTimeout(timer);
    timer = setTimeout(open, delayMs);
  };
  function open() {
    drop();
    socket = new WebSocket(address);
    openIn(2 * SILENCE_MS);
    socket.onmessage = ({ data }) => {
      openIn(2 * SILENCE_MS);
      onMessage(JSON.parse(data));
    };
    socket.onclose = ({ code }) => (code === SIGNED_OUT ? session.onEnded() : openIn(RETRY_MS));
  }
  signal.addEventListener("abort", drop);
  if (!signal.aborted) open();
}

class Fleet extends EventTarget {
  /** By wearer, and the only source of a wearer's state. A tile is replaced, never edited. */
  tiles = new Map();
  /** The tile that holds notices on the whole platform. */
  platform = null;
  pagingFaults = [];
  loaded = false;
  connected = true;
  #told = new Map();
  #seen = new Set();
  #heardAt = 0;
  #serverUs = Date.now() * 1000;

  /** The server's time. The browser's own clock may be wrong. */
  get nowUs() {
    return this.#serverUs + this.silentS * 1e6;
  }

  get silentS() {
    return (performance.now() - this.#heardAt) / 1000;
  }

  get lost() {
    return this.silentS * 1000 > SILENCE_MS;
  }

  /** Why nothing is live: "server", "kafka", "risk", or else null. */
  get outage() {
    if (this.lost) return "server";
    if (!this.connected) return "kafka";
    return this.platform?.stale ? "risk" : null;
  }

  /** Every open alert with its tile, worst first. */
  get alerts() {
    const tiles = [this.platform, ...this.tiles.values()].filter((tile) => tile?.alerts.length);
    tiles.sort((a, b) => a.rank - b.rank);
    return tiles.flatMap((tile) => tile.alerts.map((alert) => ({ tile, alert })));
  }

  nameOf(id) {
    return this.tiles.get(id)?.name ?? id;
  }

  start(signal) {
    Object.assign(this, { tiles: new Map(), platform: null, loaded: false, connected: true });
    this.pagingFaults = [];
    [this.#heardAt, this.#serverUs] = [performance.now(), Date.now() * 1000];
    [this.#told, this.#seen] = [new Map(), new Set()];
    follow("live", (update) => this.#take(update), signal);
    const timer = setInterval(() => this.silentS > 0.9 && this.#changed(), 1000);
    signal.addEventListener("abort", () => clearInterval(timer));
  }

  /** Call `listener` now, on each change, and at least each second or two. */
  watch(listener, signal) {
    this.addEventListener("change", listener, { signal });
    listener();
  }

  #take({ now_us, connected, complete, tiles, paging_faults }) {
    this.pagingFaults = paging_faults;
    [this.#heardAt, this.#serverUs] = [performance.now(), now_us];
    Object.assign(this, { connected, loaded: true }, complete && { platform: null });
    if (complete) this.#told = new Map();
    for (const tile of tiles) {
      if (tile.presence === "platform") {
        this.platform = tile;
      } else {
        this.#told.set(tile.id, tile);
        this.#seen.add(tile.id);
      }
    }
    this.#changed();
    // A server that has just started knows only part of the fleet until it is connected.
    for (const id of connected && this.#seen.size > this.#told.size ? this.#seen : []) {
      if (this.#told.has(id)) continue;
      this.#seen.delete(id);
      this.dispatchEvent(new CustomEvent("gone", { detail: id }));
    }
  }

  #changed() {
    this.tiles = this.outage
      ? new Map([...this.#told].map(([id, tile]) => [id, asStale(tile)]))
      : this.#told;
    this.dispatchEvent(new Event("change"));
  }
}

/** In an outage every watch is stale at once, and nobody is called normal. */
function asStale(tile) {
  if (tile.stale || tile.presence === "off") return tile;
  const isCalm = ["normal", "elevated"].includes(tile.level);
  return { ...tile, stale: true, ...(isCalm && { level: "unknown", score: null, why: [] }) };
}

export const fleet = new Fleet();
