// A watch on this phone: its frames, its presses and the countdown.

import { Framer } from "./framer.js";
import { Outbox } from "./outbox.js";
import { nowMs, save, saved } from "./saved.js";
import { Sensors } from "./sensors.js";
import { Strap } from "./strap.js";
import { Uplink } from "./uplink.js";

/** A frame waits this long for the phone's own readings, or for a strap's. */
const HOLD_S = { phone: 0.25, strap: 1.6 };
/** A page that has not run for this long was suspended. The console says `unknown` after 7 s. */
const SUSPENDED_MS = 5000;
/** A shorter buzz only calls for attention. */
const SHORTEST_COUNTDOWN_MS = 3500;
const ANSWER_UNDER_WAY_MS = 3000;
/** Clocks that agree this well are left alone. */
const CLOCK_TOLERANCE_MS = 1000;

export class Watch {
  outbox = new Outbox();
  sensors = new Sensors();
  strap = new Strap(() => this.tend());
  uplink = new Uplink(this.outbox, {
    standing: (standing, aheadMs) => this.#hear(standing, aheadMs),
    buzz: (forMs) => this.#buzz(forMs),
    revoked: () => {
      saved.token = "";
      this.#stopBecause("This phone was taken off the list, so your watch is no longer sent.");
    },
  });
  /** What the wearer must be told loudly, until they have understood. */
  warning = "";
  /** When the buzzer's last order ends. 0 once it is answered. */
  countdownUntilMs = 0;
  attentionUntilMs = 0;
  answeredMs = 0;
  /** @type {Framer | null} */
  #framer = null;
  #sensing = new AbortController();

  get isOn() {
    return Boolean(saved.watch);
  }

  /** Go on where the page was before it was closed. */
  async open() {
    await this.outbox.open();
    if (saved.watch) this.#sense();
    this.strap.recall();
  }

  start() {
    if (saved.watch) return;
    this.outbox.takeBackEnds(Infinity);
    const [bootId] = crypto.getRandomValues(new Uint32Array(1));
    saved.watch = { bootId, sequence: 0, startMs: nowMs(), aliveMs: nowMs() };
    saved.sosMs = 0;
    this.warning = "";
    save();
    this.#sense();
    navigator.storage?.persist?.().catch(() => {});
  }

  end() {
    this.flush();
    this.#post({ end_of_stream: true });
    this.#stop();
  }

  sos() {
    this.start();
    saved.sosMs = nowMs();
    this.#post({}); // It opens the watch, if no frame has yet got through.
    this.#post({ presses: [{ name: "sos" }] });
    this.uplink.tend();
  }

  sayOk() {
    this.countdownUntilMs = 0;
    this.answeredMs = nowMs();
    this.#post({ presses: [{ name: "cancel" }] });
    this.uplink.tend();
  }

  /** Wait for no more readings, as the watch or the page is about to end. */
  flush() {
    this.#cut(nowMs() / 1000);
  }

  /** Call it often. */
  tend() {
    const { watch } = saved;
    if (watch && !document.hidden) {
      const awayMs = nowMs() - watch.aliveMs;
      if (awayMs > SUSPENDED_MS) {
        const away =
          awayMs < 90_000 ? `${Math.round(awayMs / 1000)} s` : `${Math.round(awayMs / 60_000)} min`;
        this.warning = `This page was stopped, and for ${away} no fall would have been seen. Keep it in front, and do not lock the phone.`;
      }
      this.#cut(nowMs() / 1000 - HOLD_S[this.strap.isChosen ? "strap" : "phone"]);
      watch.aliveMs = nowMs();
    } else if (watch) this.#cut(nowMs() / 1000 - HOLD_S.strap);
    this.strap.tend(this.isOn);
    this.uplink.tend();
  }

  #sense() {
    this.#sensing = new AbortController();
    this.sensors.start(this.#sensing.signal);
    this.#framer = new Framer([this.sensors.cut, this.strap.heart.cut], nowMs() / 1000);
  }

  #stop() {
    this.#sensing.abort();
    this.#framer = null;
    this.countdownUntilMs = 0;
    saved.watch = null;
    save();
  }

  /** @param {string} why */
  #stopBecause(why) {
    if (saved.watch) this.warning = why;
    this.#stop();
  }

  /** A second in which the page was stopped or hidden is sent only if it has signals, so that the
   * platform hears the silence. @param {number} untilS */
  #cut(untilS) {
    for (const { startS, channels } of this.#framer?.cut(untilS) ?? []) {
      const wasAlive = startS * 1000 <= (saved.watch?.aliveMs ?? 0);
      if (wasAlive || channels.some(({ kind }) => kind !== "battery" && kind !== "position")) {
        this.#post({ device_time_us: startS * 1e6, duration_us: 1e6, channels });
      }
    }
  }

  /** A press or an end leaves at once. It is dated where the next frame will begin, so that the
   * gateway never sees the clock run back. @param {Partial<import("./framer.js").Frame>} fields */
  #post(fields) {
    const { watch } = saved;
    if (!watch || !this.#framer) return;
    const numbers = { boot_id: watch.bootId, sequence: watch.sequence++ };
    const empty = { device_time_us: this.#framer.nextS * 1e6, duration_us: 0, channels: [] };
    save();
    this.outbox.add({ ...numbers, ...empty, ...fields });
  }

  /** @param {number} forMs */
  #buzz(forMs) {
    if (nowMs() - this.answeredMs < ANSWER_UNDER_WAY_MS || !saved.watch) return;
    if (this.countdownUntilMs > nowMs() || forMs >= SHORTEST_COUNTDOWN_MS) {
      this.countdownUntilMs = nowMs() + forMs;
    } else this.attentionUntilMs = nowMs() + forMs;
  }

  /** @param {import("./uplink.js").Standing} standing @param {number} aheadMs */
  #hear({ watch: told, wearer_id }, aheadMs) {
    const { outbox } = this;
    if (!saved.watch && !outbox.frames.length) {
      saved.clockMs = Math.abs(aheadMs) > CLOCK_TOLERANCE_MS ? Math.round(aheadMs) : 0;
    }
    if (told && !told.ended_us) outbox.takeBackEnds(told.start_us - 1e6);
    if (!saved.watch) return;
    saved.watch.wearerId ??= wearer_id;
    if (wearer_id === null || wearer_id !== saved.watch.wearerId) {
      this.#stopBecause("This phone no longer watches you. It was replaced or handed on.");
    } else if (told && told.ended_us > (saved.watch.startMs + 2000) * 1000) {
      const { sosMs } = saved;
      this.#stopBecause("Your watch was ended, and not from this phone.");
      if (sosMs * 1000 > told.ended_us) {
        this.start(); // They called for help since, so they must be found.
        saved.sosMs = sosMs;
      } else outbox.remove(outbox.frames.filter((own) => own.device_time_us >= told.ended_us));
    }
  }
}
