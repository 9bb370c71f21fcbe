// A strap's packets, as channels. The bridge reads the same bytes in ../../bridges/ble.py, and
// tests/gateway/bridges/packets.json holds the two to the same answers.

import { Wave } from "./framer.js";

const [WIDE_RATE, CONTACT, TELLS_CONTACT, ENERGY, INTERVALS] = [1, 2, 4, 8, 16];
/** Beats that trail their packet's arrival by more than this show that a packet was lost. */
const MAX_BEHIND_S = 1.5;
const MAX_AHEAD_S = 3;
const ECG_HZ = 130;
const ECG_HEADER_BYTES = 10;
/** How much slower than the phone's the strap's clock may run. */
const MAX_DRIFT = 1e-3;
/** A packet later than this by the strap's clock shows that one of the clocks has jumped. */
const MAX_LATE_S = 5;

/** A Heart Rate Measurement (0x2A37), or null if it is cut short.
 * @param {DataView} packet */
export function decodeMeasurement(packet) {
  const flags = packet.byteLength ? packet.getUint8(0) : 0;
  const first = (flags & WIDE_RATE ? 3 : 2) + (flags & ENERGY ? 2 : 0);
  const end = flags & INTERVALS ? packet.byteLength : first;
  if (packet.byteLength < first || (end - first) % 2) return null;
  const ticks = Array.from({ length: (end - first) / 2 }, (_, n) =>
    packet.getUint16(first + 2 * n, true),
  );
  return {
    rate_bpm: flags & WIDE_RATE ? packet.getUint16(1, true) : packet.getUint8(1),
    has_contact: flags & TELLS_CONTACT ? Boolean(flags & CONTACT) : null,
    intervals_ms: ticks.filter(Boolean).map((count) => (count * 1000) / 1024),
  };
}

/** A packet of a Polar H10's ECG, or null if it is anything else. `last_s` is the strap's own time
 * of the last sample.
 * @param {DataView} packet */
export function decodeEcg(packet) {
  const length = Math.floor((packet.byteLength - ECG_HEADER_BYTES) / 3);
  if (length < 1 || packet.getUint8(0) !== 0 || packet.getUint8(9) !== 0) return null;
  const samples_uv = Array.from({ length }, (_, n) => {
    const at = ECG_HEADER_BYTES + 3 * n;
    return packet.getUint16(at, true) + 65536 * packet.getInt8(at + 2);
  });
  return { last_s: Number(packet.getBigUint64(1, true) / 1000n) / 1e6, samples_uv };
}

export class Heart {
  rateBpm = 0;
  /** @type {Map<number, {rateBpm: number, isOff: boolean}>} By second. */
  #rates = new Map();
  /** @type {{endS: number, intervalMs: number}[]} */
  #beats = [];
  #beatS = -Infinity;
  #ecg = new Wave({ kind: "ecg", site: "chest", unit: "uV", rate_hz: ECG_HZ }, 0.05, 0);
  #last = { arrivedS: 0, endS: 0, offsetS: Infinity };

  /** Measurements carry no time, so beats follow on until they leave the clock.
   * @param {DataView} packet @param {number} arrivedS */
  addMeasurement(packet, arrivedS) {
    const measurement = decodeMeasurement(packet);
    if (!measurement) return;
    const isOff = measurement.has_contact === false; // A loose strap goes on sending its last rate.
    this.rateBpm = isOff ? 0 : measurement.rate_bpm;
    const rate = { rateBpm: this.rateBpm, isOff };
    const second = Math.floor(arrivedS);
    this.#rates.set(second, rate);
    if (!this.#rates.has(second - 1)) this.#rates.set(second - 1, rate);
    if (isOff || !measurement.intervals_ms.length) return;
    const spanS = measurement.intervals_ms.reduce((sum, ms) => sum + ms) / 1000;
    const behindS = arrivedS - this.#beatS - spanS;
    if (behindS < -MAX_AHEAD_S) {
      // Its clock runs fast. Leave a hole, to fall back in step.
      this.#beatS = Math.min(this.#beatS + 0.1, arrivedS + MAX_AHEAD_S);
      return;
    }
    if (behindS > MAX_BEHIND_S) this.#beatS = arrivedS - spanS;
    for (const intervalMs of measurement.intervals_ms) {
      this.#beatS += intervalMs / 1000;
      this.#beats.push({ endS: this.#beatS, intervalMs });
    }
  }

  /** Samples are placed by the strap's stamps, as its true rate is not the stated one.
   * @param {DataView} packet @param {number} arrivedS */
  addEcg(packet, arrivedS) {
    const decoded = decodeEcg(packet);
    if (!decoded) return;
    const { last_s: stampS, samples_uv } = decoded;
    const last = this.#last;
    // The packet that came soonest tells best how the two clocks stand to each other.
    const seenS = arrivedS - stampS;
    const driftedS = last.offsetS + MAX_DRIFT * Math.abs(arrivedS - last.arrivedS);
    const offsetS = seenS > driftedS + MAX_LATE_S ? seenS : Math.min(seenS, driftedS);
    const endS = stampS + offsetS;
    const followsS = (endS - last.endS) / samples_uv.length;
    const stepS = Math.abs(followsS * ECG_HZ - 1) < 0.25 ? followsS : 1 / ECG_HZ;
    this.#last = { arrivedS, endS, offsetS };
    samples_uv.forEach((uv, n) => {
      this.#ecg.add(endS - (samples_uv.length - 1 - n) * stepS, [uv]);
    });
  }

  /** @type {import("./framer.js").Source} */
  cut = (startS) => {
    const channels = this.#ecg.cut(startS);
    const rate = this.#rates.get(startS);
    for (const second of this.#rates.keys()) if (second < startS) this.#rates.delete(second);
    if (rate && channels.length) {
      channels.push({ kind: "lead_off", site: "chest", rate_hz: 1, samples: [Number(rate.isOff)] });
    }
    if (rate) channels.push({ kind: "heart_rate", rate_hz: 1, samples: [rate.rateBpm] });
    let lastS = -Infinity;
    while (this.#beats[0]?.endS < startS + 1) {
      const [{ endS, intervalMs }] = this.#beats.splice(0, 1);
      if (endS < startS - MAX_LATE_S) continue;
      const beganS = endS - intervalMs / 1000;
      if (Math.abs(beganS - lastS) > 0.02) {
        const offset_us = Math.round((beganS - startS) * 1e6);
        channels.push({ kind: "beat_interval", offset_us, samples: [] });
      }
      channels.at(-1)?.samples.push(intervalMs);
      lastS = endS;
    }
    return channels;
  };
}
