import assert from "node:assert/strict";
import { test } from "node:test";
import { alert, fleet, load, signal, tell, tile } from "./rig.js";

const { fleetPage } = await load("pages/fleet.js");
const { stateOf } = await load("tile.js");

const open = () => document.body.append(...fleetPage(signal()));

const shown = () =>
  [...document.querySelectorAll(".tile")].map((view) => view.getAttribute("data-wearer"));

/** @param {string} text */
function search(text) {
  const input = /** @type {HTMLInputElement} */ (document.querySelector("input"));
  input.value = text;
  input.dispatchEvent(new Event("input"));
}

test("the worst come first, and equals by name with numbers in their order", () => {
  open();

  tell([tile("diver 10"), tile("Zed", { rank: 0 }), tile("diver 2"), tile("Eve", { rank: 4 })]);

  assert.deepEqual(shown(), ["Zed", "Eve", "diver 2", "diver 10"]);
});

test("a wearer who gets worse moves to the top, and back when it is over", () => {
  open();
  tell([tile("ann"), tile("bob"), tile("cy")]);

  tell([tile("bob", { rank: 0 })]);
  assert.deepEqual(shown(), ["bob", "ann", "cy"]);

  tell([tile("bob")]);
  assert.deepEqual(shown(), ["ann", "bob", "cy"]);
});

test("no search hides a wearer in need of attention", () => {
  open();
  tell([
    tile("ann"),
    tile("bob"),
    tile("critical", { rank: 1, level: "critical" }),
    tile("sounding", { rank: 3, alerts: [alert("lead_off", "low")] }),
    tile("answered", { rank: 2, alerts: [alert("sos", "high", { sounding: false })] }),
    tile("minor", { rank: 5, alerts: [alert("lead_off", "low", { sounding: false })] }),
  ]);

  search("ann");

  assert.deepEqual(shown(), ["critical", "answered", "sounding", "ann"]);
});

test("a diver's tile names the buddy", () => {
  open();
  const calling = { buddy_id: "bo", alerts: [alert("low_battery", "low")] };

  tell([tile("bo", { name: "Bo Berg" }), tile("ann", calling)]);

  const said = document.querySelector("[data-wearer=ann] .buddy")?.textContent;
  assert.equal(said, "Buddy: Bo Berg");
});

test("a wearer who leaves the fleet leaves the page", () => {
  open();
  tell([tile("ann"), tile("bob")]);

  tell([tile("bob")], { complete: true });

  assert.deepEqual(shown(), ["bob"]);
});

test("alerts are listed by their wearer's rank, the platform's among them", () => {
  tell([
    tile("ann", { rank: 5, alerts: [alert("lead_off", "low")] }),
    tile("_platform", { rank: 2, presence: "platform", alerts: [alert("outage", "medium")] }),
    tile("bob", { rank: 0, alerts: [alert("asystole", "high"), alert("fall", "medium")] }),
  ]);

  const conditions = [];
  for (const open of fleet.alerts) conditions.push(open.alert.condition);

  assert.deepEqual(conditions, ["asystole", "fall", "outage", "lead_off"]);
});

test("an SOS counts as critical also off watch", () => {
  assert.equal(stateOf(tile("ann", { presence: "off" })), "off");
  assert.equal(
    stateOf(tile("ann", { presence: "off", alerts: [alert("sos", "high")] })),
    "critical",
  );
});

test("case and spacing make no other team in the filter", () => {
  open();
  const teams = { ann: "Aft deck", bob: " aft  DECK", cy: "Galley" };
  tell(Object.entries(teams).map(([id, team]) => tile(id, { team })));
  const list = /** @type {HTMLSelectElement} */ (document.querySelector("select"));
  assert.equal(list.options.length, 3);

  list.selectedIndex = 1;
  list.dispatchEvent(new Event("change"));

  assert.deepEqual(shown(), ["ann", "bob"]);
});
