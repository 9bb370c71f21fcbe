// The wearer's page: from a strap's packets and uneven readings to channels.

/// <reference types="node" />
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Framer, Wave } from "../../../../gateway/phone/web/framer.js";
import { decodeEcg, decodeMeasurement, Heart } from "../../../../gateway/phone/web/heart.js";

const PACKETS = new URL("../../../gateway/bridges/packets.json", import.meta.url);
const START_S = 1_800_000_000;

/** @param {string} hex */
const packet = (hex) =>
  new DataView(Uint8Array.from(Buffer.from(hex.replaceAll(" ", ""), "hex")).buffer);

/** @param {Heart} heart @param {number} seconds @param {string} kind */
const cut = (heart, seconds, kind) =>
  Array.from({ length: seconds }, (_, second) =>
    heart.cut(START_S + second).filter((channel) => channel.kind === kind),
  );

test("a measurement is decoded as the bridge decodes it", () => {
  for (const [hex, expected] of JSON.parse(readFileSync(PACKETS, "utf8"))) {
    assert.deepEqual(decodeMeasurement(packet(hex)), expected, hex);
  }
});

test("an ECG packet has signed microvolts, and no other packet passes for one", () => {
  const stamp = "00 ca 9a 3b 00 00 00 00";

  assert.deepEqual(decodeEcg(packet(`00 ${stamp} 00 e8 03 00 18 fc ff`)), {
    last_s: 1,
    samples_uv: [1000, -1000],
  });
  for (const hex of ["", `00 ${stamp} 00`, `02 ${stamp} 00 e8 03 00`, `00 ${stamp} 80 e8 03 00`]) {
    assert.equal(decodeEcg(packet(hex)), null, hex);
  }
});

test("an ECG keeps its true pace through jitter, and a lost packet is a gap", () => {
  const heart = new Heart();
  for (let number = 1; number <= 110; number++) {
    const bytes = new DataView(new ArrayBuffer(10 + 3 * 73));
    const lastS = (73 * number) / 130.16;
    bytes.setBigUint64(1, BigInt(Math.round(lastS * 1e9)), true);
    for (let n = 0; n < 73; n++) bytes.setUint16(10 + 3 * n, 73 * (number - 1) + n + 1, true);
    if (number !== 50) heart.addEcg(bytes, START_S + lastS + 0.1 * ((number - 1) % 3));
  }

  const counts = cut(heart, 60, "ecg").flatMap(([channel]) => channel.samples);

  const gap = counts.slice(130).filter((count) => count === null).length;
  assert.ok(Math.abs(gap - 73) <= 2, `${gap} samples are missing`);
  counts.forEach((count, n) => {
    assert.ok(count === null || Math.abs(count - (n * 130.16) / 130) < 1, `sample ${n}`);
  });
});

test("beats follow on through jitter, and every second has a rate", () => {
  const [heart, twin] = [new Heart(), new Heart()];
  for (let second = 0; second < 30; second++) {
    const arrivedS = START_S + second + (second % 2 ? 0.95 : 1.05);
    for (const own of [heart, twin]) own.addMeasurement(packet("16 3c 00 04"), arrivedS);
  }

  const runs = cut(heart, 30, "beat_interval").slice(1);

  assert.deepEqual(
    new Set(runs.map(([run]) => `${run.offset_us} ${run.samples}`)),
    new Set(["-950000 1000"]),
  );
  assert.ok(cut(twin, 30, "heart_rate").every(([rate]) => rate.samples[0] === 60));
});

test("a strap without contact gives no rate and no beats", () => {
  const heart = new Heart();

  heart.addMeasurement(packet("14 48 55 03"), START_S + 0.5);

  assert.deepEqual(heart.cut(START_S), [{ kind: "heart_rate", rate_hz: 1, samples: [0] }]);
});

test("uneven readings are sent evenly, and none is made up in a pause", () => {
  const wave = new Wave({ kind: "aux", rate_hz: 10 }, 0.25, 2);
  for (const timeS of [0, 0.13, 0.22, 0.41, 0.79, 0.85, 1.02]) wave.add(timeS, [timeS]);

  assert.deepEqual(wave.cut(0)[0].samples, [0, 0.1, 0.2, 0.3, 0.4, null, null, null, 0.8, 0.9]);
  assert.deepEqual(wave.cut(1)[0].samples, [1, ...Array(9).fill(null)]);
  assert.deepEqual(wave.cut(2), []);
});

test("frames go on after a long sleep, and after the clock is set back", () => {
  const framer = new Framer([], 100);
  const starts = (/** @type {number} */ untilS) => [...framer.cut(untilS)].map((own) => own.startS);

  assert.deepEqual([102.5, 5000.5, 5001.5, 50.5, 51.5].map(starts), [
    [100, 101],
    [],
    [5000],
    [],
    [50],
  ]);
});
