// The phone's own movement, position and battery.

import { Wave } from "./framer.js";
import { nowMs, saved } from "./saved.js";

const G_M_S2 = 9.80665;
const MOTION_LOST_MS = 3000;
/** A phone that does not move reports no new position by itself. */
const ASK_POSITION_MS = 30_000;
const OLDEST_FIX_S = 59;
const PERMISSION_DENIED = 1;

export class Sensors {
  /** The phone's own vibration would pass for its owner's movement, and stop the countdown. */
  shakesUntilMs = 0;
  /** @type {"waiting" | "found" | "refused" | "lost"} */
  position = "waiting";
  #movedMs = -Infinity;
  #motion = new Wave({ kind: "acceleration", site: "pocket", rate_hz: 50 }, 0.25, 3);
  #isFixNew = false;
  /** @type {{level: number} | undefined} */
  #battery;

  get hasMotion() {
    return Date.now() - this.#movedMs < MOTION_LOST_MS;
  }

  /** An iPhone asks its owner first, and only during a tap. */
  static askForMotion() {
    /** @type {any} */ (window).DeviceMotionEvent?.requestPermission?.().catch(() => {});
  }

  /** @param {AbortSignal} signal It ends all sensing. */
  start(signal) {
    this.#movedMs = Date.now();
    addEventListener("devicemotion", (event) => this.#feel(event), { signal });
    /** @type {any} */ (navigator).getBattery?.().then(
      (/** @type {{level: number}} */ battery) => {
        this.#battery = battery;
      },
      () => {},
    );
    /** @type {Parameters<Geolocation["watchPosition"]>} */
    const listeners = [
      (found) => this.#locate(found),
      ({ code }) => {
        this.position = code === PERMISSION_DENIED ? "refused" : "lost";
      },
      { enableHighAccuracy: true, timeout: ASK_POSITION_MS },
    ];
    const { geolocation } = navigator;
    const watching = geolocation.watchPosition(...listeners);
    const asking = setInterval(() => geolocation.getCurrentPosition(...listeners), ASK_POSITION_MS);
    signal.addEventListener("abort", () => {
      geolocation.clearWatch(watching);
      clearInterval(asking);
    });
  }

  /** @type {import("./framer.js").Source} */
  cut = (startS) => {
    const channels = this.#motion.cut(startS);
    if (this.#battery) {
      channels.push({
        kind: "battery",
        rate_hz: 1,
        samples: [Math.round(100 * this.#battery.level)],
      });
    }
    const fix = saved.watch?.fix;
    if (this.#isFixNew && fix && fix.timeS > startS - OLDEST_FIX_S) {
      const offset_us = Math.round(Math.min(fix.timeS - startS, 0) * 1e6);
      channels.push({ ...fix.channel, offset_us });
    }
    this.#isFixNew = false;
    return channels;
  };

  /** @param {GeolocationPosition} found */
  #locate({ coords, timestamp }) {
    const ageS = Math.max(0, Date.now() - timestamp) / 1000;
    this.position = "found";
    if (!saved.watch || ageS > OLDEST_FIX_S) return;
    const samples = [coords.latitude, coords.longitude];
    const channel = { kind: "position", rate_hz: 1, samples, accuracy_m: coords.accuracy };
    saved.watch.fix = { timeS: nowMs() / 1000 - ageS, channel };
    this.#isFixNew = true;
  }

  /** @param {DeviceMotionEvent} event */
  #feel({ accelerationIncludingGravity: felt, timeStamp }) {
    if (felt?.x == null || felt.y == null || felt.z == null) return;
    this.#movedMs = Date.now();
    const scale = this.#movedMs < this.shakesUntilMs ? NaN : 1 / G_M_S2;
    const ageMs = Math.min(Math.max(performance.now() - timeStamp, 0), 1000);
    this.#motion.add((nowMs() - ageMs) / 1000, [felt.x * scale, felt.y * scale, felt.z * scale]);
  }
}
