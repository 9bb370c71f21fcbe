// The wearer's page: what a watch sends after an outage, and when it stops by itself.

/// <reference types="node" />
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as settle } from "node:timers/promises";
import { saved } from "../../../../gateway/phone/web/saved.js";

const geolocation = { watchPosition() {}, clearWatch() {} };
Object.defineProperty(globalThis, "navigator", { value: { geolocation } });
Object.assign(globalThis, { document: { hidden: false }, addEventListener() {} });
const { Watch } = await import("../../../../gateway/phone/web/watch.js");

/** A watch of Ann's, and what it posts to a gateway that gives the phone to `wearer_id`.
 * @param {import("node:test").TestContext} t @param {string | null} wearer_id */
function onWatch(t, wearer_id) {
  /** @type {import("../../../../gateway/phone/web/framer.js").Frame[]} */
  const posted = [];
  t.mock.method(globalThis, "fetch", async (/** @type {string} */ _, /** @type {any} */ ask) => {
    const frames = JSON.parse(ask.body);
    if (!frames) return Response.json({ wearer_id, watch: null, state: "watched", alerts: [] });
    posted.push(...frames);
    return Response.json(frames.map(() => ({ status: "stored" })));
  });
  Object.assign(saved, { token: "token", watch: null });
  const watch = new Watch();
  watch.start();
  Object.assign(saved.watch ?? {}, { wearerId: "ann" });
  t.after(() => watch.end());
  return { watch, posted };
}

test("a frame opens the watch, and then the last position goes ahead of an SOS", async (t) => {
  const { watch, posted } = onWatch(t, "ann");
  const fix = { timeS: Date.now() / 1000 - 900, channel: { kind: "position", samples: [60, 5] } };
  Object.assign(saved.watch ?? {}, { fix });

  watch.sos();
  while (watch.outbox.frames.length) await settle();

  const [opener, { occasional, device_time_us, channels }, sos] = posted;
  assert.deepEqual([opener.occasional, opener.presses], [undefined, undefined]);
  assert.deepEqual([occasional, channels[0].samples], [true, [60, 5]]);
  assert.equal(device_time_us + (channels[0].offset_us ?? 0), Math.round(fix.timeS * 1e6));
  assert.deepEqual(sos.presses, [{ name: "sos" }]);
});

for (const wearerId of ["ann", "bo", null]) {
  test(`a phone that is now for ${wearerId} goes on only if that is its wearer`, async (t) => {
    const { watch } = onWatch(t, wearerId);

    watch.tend();
    while (!watch.uplink.standing) await settle();

    assert.equal(watch.isOn, wearerId === "ann");
    assert.equal(watch.warning.includes("no longer watches you"), wearerId !== "ann");
  });
}
