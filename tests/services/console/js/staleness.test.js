import assert from "node:assert/strict";
import { mock, test } from "node:test";
import {
  alert,
  fleet,
  load,
  SERVER_US,
  session,
  signal,
  sockets,
  tell,
  tile,
  wait,
} from "./rig.js";

const { situation } = await load("tile.js");

/** @type {Record<string, () => void>} */
const OUTAGES = {
  server: () => wait(6),
  kafka: () => tell([], { connected: false }),
  risk: () => tell([tile("_platform", { presence: "platform", stale: true })]),
};

for (const [cause, begin] of Object.entries(OUTAGES)) {
  test(`without ${cause} nobody is called normal, and no emergency is taken back`, () => {
    const arrest = { level: "critical", score: 100, alerts: [alert("asystole", "high")] };
    tell([tile("ann"), tile("bob", { level: "elevated" }), tile("cy", arrest)]);

    begin();

    assert.equal(fleet.outage, cause);
    assert.deepEqual(
      [...fleet.tiles.values()].map(({ stale, level, score }) => [stale, level, score]),
      [
        [true, "unknown", null],
        [true, "unknown", null],
        [true, "critical", 100],
      ],
    );
    assert.equal(fleet.alerts.length, 1);
  });
}

test("a short silence is no outage", () => {
  tell([tile("ann")]);

  wait(5);

  assert.equal(fleet.outage, null);
  assert.equal(fleet.tiles.get("ann").level, "normal");
});

test("a server that never speaks is an outage too", () => {
  wait(6);

  assert.equal(fleet.outage, "server");
});

test("a wearer off watch does not go stale", () => {
  tell([tile("ann", { presence: "off" })]);

  wait(6);

  assert.equal(fleet.tiles.get("ann").stale, false);
});

test("when the server is back, tiles that it does not repeat are live again", () => {
  tell([tile("ann")]);
  wait(6);

  tell([]);

  assert.deepEqual(fleet.tiles.get("ann"), tile("ann"));
});

test("the age of data follows the server's clock, and grows in a silence", () => {
  tell([tile("ann", { data_us: SERVER_US - 2e6 })]);

  wait(7);

  assert.equal(situation(fleet.tiles.get("ann"), fleet.nowUs), "No update for 9 s");
});

test("a socket that is closed, or only silent, is replaced", () => {
  sockets[0].onclose?.({ code: 1006 });
  wait(1);
  assert.equal(sockets.length, 2);

  wait(10);
  assert.equal(sockets.length, 3);
  assert.equal(sockets[1].onmessage, null);
});

test("a socket that is closed by a sign-out ends the session", () => {
  session.onEnded = mock.fn();

  sockets[0].onclose?.({ code: 4401 });

  assert.equal(session.onEnded.mock.callCount(), 1);
});

test("a wearer is gone only once a server that knows everybody leaves them out", () => {
  const gone = mock.fn();
  fleet.addEventListener("gone", gone, { signal: signal() });
  tell([tile("ann"), tile("bob")]);

  tell([tile("ann")], { complete: true, connected: false });
  assert.equal(gone.mock.callCount(), 0);

  tell([]);
  assert.deepEqual(
    gone.mock.calls.map((call) => call.arguments[0].detail),
    ["bob"],
  );
});

test("only a fault of the heart's signal is called one", () => {
  const said = (/** @type {string} */ reason) => situation(tile("ann", { reason }), SERVER_US);

  assert.equal(said("lead_off"), "No heart signal: lead off");
  assert.equal(said("motion_gap"), "No data from the motion sensor");
  assert.equal(said("breathing_gap"), "No data from the breathing sensor");
  assert.equal(said("no_beats"), "No heartbeat seen");
  assert.equal(said("chaotic_rhythm"), "Chaotic heart rhythm");
});
