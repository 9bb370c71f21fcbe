// The phone's own movement, position and battery.

import { Wave } from "./framer.js";
import { nowMs } from "./saved.js";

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
  /** @type {{timeS: number, coords: GeolocationCoordinates} | null} */
  #fix = null;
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
      ({ coords, timestamp }) => {
        this.position = "found";
        this.#fix = { coords, timeS: (nowMs() - Math.max(0, Date.now() - timestamp)) / 1000 };
      },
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
    if (this.#fix) {
      const { coords, timeS } = this.#fix;
      this.#fix = null;
      if (timeS > startS - OLDEST_FIX_S) {
        channels.push({
          kind: "position",
          rate_hz: 1,
          samples: [coords.latitude, coords.longitude],
          accuracy_m: coords.accuracy,
          offset_us: Math.round(Math.min(timeS - startS, 0) * 1e6),
        });
      }
    }
    return channels;
  };

  /** @param {DeviceMotionEvent} event */
  #feel({ accelerationIncludingGravity: felt, timeStamp }) {
    if (felt?.x == null || felt.y == null || felt.z == null) return;
    this.#movedMs = Date.now();
    const scale = this.#movedMs < this.shakesUntilMs ? NaN : 1 / G_M_S2;
    const ageMs = Math.min(Math.max(performance.now() - timeStamp, 0), 1000);
    this.#motion.add((nowMs() - ageMs) / 1000, [felt.x * scale, felt.y * scale, felt.z * scale]);
  }
}
