// Talks to the gateway: live frames, stored frames and the wearer's standing, each in its own lane.

import { hasPress } from "./outbox.js";
import { nowMs, saved } from "./saved.js";

/** @typedef {import("./framer.js").Frame} Frame */
/** @typedef {object} Alert
 * @property {string} condition
 * @property {string} kind
 * @property {string} priority
 * @property {boolean} active
 * @property {string} summary
 * @property {string} advice
 * @property {string} acknowledged_by
 * @property {number} raised_us */
/** What `describe` in ../standing.py gives.
 * @typedef {object} Standing
 * @property {number} now_us
 * @property {string | null} wearer_id
 * @property {string | null} name
 * @property {{id: string, start_us: number, due_us: number, ended_us: number} | null} watch
 * @property {"off" | "starting" | "watched" | "partly" | "unwatched"} state
 * @property {string} [reason]
 * @property {Alert[]} alerts
 * @property {string[]} [recovery]
 * @property {{by: string, time_us: number} | null} [sos_answer] */

/** Older frames go as backlog. A longer burst could run through a whole countdown in an instant. */
const LIVE_MS = 10_000;
const BACKLOG_FRAMES = 30;
const RETRY_MS = 1000;
const PATIENCE_MS = { status: 5000, live: 9000, backlog: 30_000 };
const STANDING_EVERY_MS = 2000;
/** With no word for this long, the page no longer knows that anybody watches. */
const LOST_MS = 10_000;

/** @param {Frame | undefined} frame */
const isSos = (frame) => Boolean(frame && hasPress(frame, "sos"));

/** @param {string} route @param {number} patienceMs @param {unknown} [body] */
export async function request(route, patienceMs, body) {
  const response = await fetch(route, {
    method: body ? "POST" : "GET",
    body: body ? JSON.stringify(body) : null,
    headers: { Authorization: `Bearer ${saved.token}` },
    signal: AbortSignal.timeout(patienceMs),
  });
  return { code: response.status, answer: await response.json() };
}

export class Uplink {
  /** @type {Standing | null} */
  standing = null;
  /** Why the last live frame was refused, if it was. */
  refusal = "";
  #standingMs = -Infinity;
  #storedMs = -Infinity;
  /** When each lane may next be used. */
  #freeMs = { status: 0, live: 0, backlog: 0 };
  /** @type {Set<Frame>} */
  #underWay = new Set();

  /** @param {import("./outbox.js").Outbox} outbox
   * @param {object} on
   * @param {(standing: Standing, aheadMs: number) => void} on.standing With the server's clock.
   * @param {(forMs: number) => void} on.buzz
   * @param {() => void} on.revoked */
  constructor(outbox, on) {
    this.outbox = outbox;
    this.on = on;
  }

  get isConnected() {
    return Math.abs(Date.now() - this.#standingMs) < LOST_MS;
  }

  /** Whether live frames are being stored. */
  get isDelivering() {
    return Math.abs(Date.now() - this.#storedMs) < LOST_MS;
  }

  /** Call it often. */
  tend() {
    if (!saved.token) return;
    this.#use("status", () => this.#askStanding());
    const { frames } = this.outbox;
    if (!frames.length) return;
    // After an outage the standing comes first, or frames could restart a watch that was ended.
    const liveFromUs = (nowMs() - LIVE_MS) * 1000;
    // The frame before an SOS goes with it, as the gateway keeps no fix until a watch is open.
    const urgent = frames.filter((own, n) => isSos(own) || isSos(frames[n + 1]));
    const waiting = (this.isConnected ? frames : urgent).filter((own) => !this.#underWay.has(own));
    const live = waiting.filter((own) => own.device_time_us >= liveFromUs || urgent.includes(own));
    if (live.length) this.#use("live", () => this.#send(live.slice(-BACKLOG_FRAMES), "live"));
    else if (waiting.length && (this.isDelivering || !saved.watch || this.refusal)) {
      this.#use("backlog", () => this.#send(waiting.slice(0, BACKLOG_FRAMES), "backlog"));
    }
  }

  /** @param {keyof typeof PATIENCE_MS} lane @param {() => Promise<number>} work Gives the next wait. */
  async #use(lane, work) {
    if (performance.now() < this.#freeMs[lane]) return;
    this.#freeMs[lane] = Infinity;
    const waitMs = await work().catch(() => RETRY_MS);
    this.#freeMs[lane] = performance.now() + waitMs;
  }

  async #askStanding() {
    const [askedMs, { token }] = [Date.now(), saved];
    const { code, answer } = await request("status", PATIENCE_MS.status);
    if (token !== saved.token) return 0;
    if (code === 401) {
      this.standing = null;
      this.on.revoked();
    }
    if (code !== 200) return RETRY_MS;
    this.standing = answer;
    this.#standingMs = Date.now();
    const isQuick = this.#standingMs - askedMs < 1000;
    this.on.standing(answer, isQuick ? answer.now_us / 1000 - this.#standingMs : saved.clockMs);
    return STANDING_EVERY_MS;
  }

  /** A fix in the backlog reaches only the history, and indoors no other may follow. So the last
   * one goes again, ahead of an SOS and until the platform follows the watch.
   * @param {Frame[]} frames @returns {Frame[]} */
  #lastFix(frames) {
    const fix = saved.watch?.fix;
    const isFollowed = ["watched", "partly"].includes(this.standing?.state ?? "");
    if (!fix || (isFollowed && this.isDelivering && !frames.some(isSos))) return [];
    const nowUs = Math.round(nowMs() * 1000);
    const channels = [{ ...fix.channel, offset_us: Math.round(fix.timeS * 1e6) - nowUs }];
    const numbers = { boot_id: 0, sequence: nowUs };
    return [{ ...numbers, occasional: true, device_time_us: nowUs, duration_us: 0, channels }];
  }

  /** @param {Frame[]} frames @param {"live" | "backlog"} lane */
  async #send(frames, lane) {
    const nowUs = nowMs() * 1000;
    const body = frames.map((frame) => ({
      ...frame,
      waited_us: Math.max(0, Math.round(nowUs - frame.device_time_us - frame.duration_us)),
    }));
    const fix = lane === "live" ? this.#lastFix(frames) : [];
    const fixAt = Math.max(frames.findIndex(isSos), 0);
    const sent = [...body.slice(0, fixAt), ...fix, ...body.slice(fixAt)];
    for (const frame of frames) this.#underWay.add(frame);
    /** @type {{answer: {status: string, error?: string, buzz_ms?: number}[]}} */
    const { answer: acks } = await request("frames", PATIENCE_MS[lane], sent).finally(() => {
      for (const frame of frames) this.#underWay.delete(frame);
    });
    acks.splice(fixAt, fix.length);
    const answered = frames.filter((_, n) => ["stored", "refused"].includes(acks[n].status));
    this.outbox.remove(answered);
    const last = acks[frames.length - 1];
    if (last.buzz_ms) this.on.buzz(last.buzz_ms);
    if (lane === "live") {
      this.refusal = last.status === "refused" ? (last.error ?? "") : "";
      if (last.status === "stored") this.#storedMs = Date.now();
    }
    return answered.length < frames.length ? RETRY_MS : 0;
  }
}
