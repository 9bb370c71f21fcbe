// The readings of each team's site above the fleet, and the form in which one is typed.

import { get, may, send } from "./api.js";
import { ask, button, field, h, refill, select } from "./dom.js";
import { number, when, words } from "./format.js";
import { fleet } from "./live.js";
import { distinctTeams, teamKey } from "./teams.js";

/** @typedef {{team: string, name: string, value: number, until_us: number, device_id: string,
 *   by: string}} Reading */

const REFRESH_MS = 10_000;
const LENGTHS = [
  [1800, "30 minutes"],
  [3600, "1 hour"],
  [7200, "2 hours"],
  [14400, "4 hours"],
];

/** The line of readings, and the button with which a supervisor types one in.
 * @param {AbortSignal} signal Ends the updates. */
export function siteReadings(signal) {
  const line = h("p.site");
  /** @type {Reading[]} */
  let readings = [];

  function draw() {
    const texts = shown(readings, fleet.nowUs).map((own) => describe(own, fleet.nowUs));
    refill(line, texts, () =>
      texts.map(({ what, source, isExpired }) =>
        h(isExpired ? "span.expired" : "span", h("b", what), " ", h("small", source)),
      ),
    );
  }

  async function load() {
    // Without an answer the last readings stay, and expire when they are due to.
    readings = await get("site").catch(() => readings);
    draw();
  }

  const timer = setInterval(load, REFRESH_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  fleet.watch(draw, signal);
  load();
  return { line, tool: may("supervisor") && button("Type a WBGT", () => typeIn(load)) };
}

/** A typed reading that has expired is no news while another of its kind is in force.
 * @param {Reading[]} readings @param {number} nowUs */
function shown(readings, nowUs) {
  /** @param {Reading} own */
  const kind = (own) => `${own.name}/${teamKey(own.team)}`;
  const inForce = new Set(readings.filter((own) => own.until_us > nowUs).map(kind));
  return readings.filter((own) => own.device_id || own.until_us > nowUs || !inForce.has(kind(own)));
}

/** @param {Reading} reading @param {number} nowUs */
function describe({ team, name, value, until_us, device_id, by }, nowUs) {
  const isExpired = until_us <= nowUs;
  const amount =
    name === "wbgt_c" ? `WBGT ${value.toFixed(1)} °C` : `${words(name)} ${number(value)}`;
  const until = `${isExpired ? "expired" : "until"} ${when(until_us, nowUs, false)}`;
  const source = [device_id || `typed by ${by}`, (isExpired || !device_id) && until];
  return {
    what: team ? `${team}: ${amount}` : amount,
    source: source.filter(Boolean).join(", "),
    isExpired,
  };
}

/** A choice of the teams that have wearers. */
export function teamField() {
  const all = [...fleet.tiles.values()].map((tile) => tile.team);
  const teams = distinctTeams(all)
    .sort()
    .map((team) => [team, team]);
  if (all.some((team) => !teamKey(team))) teams.push(["", "Those in no team"]);
  return field("Team", select(teams, { name: "team" }));
}

/** @param {() => Promise<void>} onSaved */
function typeIn(onSaved) {
  const value = h("input", { name: "value", type: "number", step: "any", required: true });
  const content = [
    teamField(),
    field("WBGT in °C", value, "The wet bulb globe temperature, not that of the air."),
    field("Expires after", select(LENGTHS, { name: "duration_s", value: 3600 })),
  ];
  ask("Type a WBGT", content, "Save", async (/** @type {object} */ values) => {
    await send("POST", "site", values);
    await onSaved();
  });
}
