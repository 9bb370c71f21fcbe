import assert from "node:assert/strict";
import { test } from "node:test";
import { alert, load, signal, speaker, tell, tile, tones, wait } from "./rig.js";

const { shell } = await load("shell.js");

const PATTERNS = {
  high: { pitchHz: 880, beats: 5, everyS: 3 },
  medium: { pitchHz: 660, beats: 3, everyS: 8 },
  low: { pitchHz: 520, beats: 2, everyS: 25 },
};

const open = () => document.body.append(...shell(document.createElement("main"), signal()));

/** The pitches that have sounded since the last call. */
const heard = () => [...new Set(tones.splice(0).map((tone) => tone.pitchHz))];

/** Let time pass while the server goes on speaking. @param {number} seconds */
function listen(seconds) {
  for (let half = 0; half < 2 * seconds; half++) {
    wait(0.5);
    tell([]);
  }
}

for (const [priority, { pitchHz, beats, everyS }] of Object.entries(PATTERNS)) {
  test(`a ${priority} alert sounds at once, and again each ${everyS} s`, () => {
    open();

    tell([tile("ann", { alerts: [alert("fall", priority)] })]);
    assert.equal(tones.length, beats);
    assert.deepEqual(heard(), [pitchHz]);

    listen(everyS - 0.5);
    assert.deepEqual(heard(), []);
    listen(1);
    assert.deepEqual(heard(), [pitchHz]);
  });
}

test("a calm fleet is silent", () => {
  open();

  tell([tile("ann")]);
  listen(30);

  assert.deepEqual(heard(), []);
});

test("a worse alert does not wait for a lesser one's turn, and then sounds alone", () => {
  open();
  tell([tile("ann", { rank: 5, alerts: [alert("lead_off", "low")] })]);
  heard();

  tell([tile("bob", { rank: 0, alerts: [alert("asystole", "high")] })]);
  assert.deepEqual(heard(), [PATTERNS.high.pitchHz]);

  listen(30);
  assert.deepEqual(heard(), [PATTERNS.high.pitchHz]);
});

test("an answered alert falls silent, and the next one sounds at once", () => {
  open();
  tell([tile("ann", { alerts: [alert("asystole", "high")] })]);
  heard();

  tell([tile("ann", { alerts: [alert("asystole", "high", { sounding: false })] })]);
  assert.deepEqual(heard(), []);
  assert.equal(document.title, "Buddyline");

  tell([tile("bob", { alerts: [alert("sos", "high")] })]);
  assert.deepEqual(heard(), [PATTERNS.high.pitchHz]);
  assert.equal(document.title, "(1) Buddyline");
});

test("a lost server sounds by itself", () => {
  open();
  tell([tile("ann")]);

  wait(6);

  assert.deepEqual(heard(), [PATTERNS.medium.pitchHz]);
  assert.match(document.title, /^NOT LIVE/);
});

test("an emergency goes on sounding when the server is lost", () => {
  open();
  tell([tile("ann", { alerts: [alert("asystole", "high")] })]);
  wait(6);
  heard();

  wait(10);

  assert.deepEqual(heard(), [PATTERNS.high.pitchHz]);
});

test("a browser that blocks sound is told of, and sounds as soon as it may", () => {
  speaker.state = "suspended";
  open();
  tell([tile("ann", { alerts: [alert("lead_off", "low")] })]);
  assert.deepEqual(heard(), []);
  assert.match(document.body.textContent ?? "", /Alerts are silent/);

  speaker.state = "running";
  tell([]);

  assert.deepEqual(heard(), [PATTERNS.low.pitchHz]);
  assert.doesNotMatch(document.body.textContent ?? "", /Alerts are silent/);
});
