// The dive log of a period. The server words it, as it does on paper.

import { download, get, newestOnly, path } from "../api.js";
import { button, card, fill, h, pageHead, table } from "../dom.js";
import { explain } from "../failures.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";
import { caveatLines, Filters } from "../review/filters.js";

/** @typedef {{wearer_id: string, figures: {watch_id: string, time_s: number}}} Dive */
/** @typedef {{dives: Dive[], table: import("./summary.js").Table, caveats: string[]}} DiveLog */

/** @param {AbortSignal} signal */
export function divesPage(signal) {
  const body = h(".stack.dive-log");
  const filters = new Filters(show);
  const load = newestOnly(() => get("dives", filters.query));

  async function show() {
    fill(body, h(".card.empty", { role: "status" }, "Looking for dives…"));
    try {
      fill(body, layOut(await load()));
    } catch (error) {
      fill(body, h("p.card.error", { role: "alert" }, explain(error)));
    }
  }

  const diver = filters.choice("Diver", "wearer_id", "Everybody");
  fleet.watch(() => {
    const people = [...fleet.tiles.values()].filter((tile) => tile.presence !== "platform");
    people.sort((a, b) => a.name.localeCompare(b.name));
    diver.offer(people.map((tile) => [tile.id, tile.name]));
  }, signal);
  const head = pageHead(
    "Dive log",
    "A dive is listed a minute after the diver has come up.",
    button([icon("down"), "CSV"], () => download("dives.csv", filters.query)),
    button([icon("down"), "Log to print"], () => download("dives.html", filters.query), ".primary"),
  );
  show();
  return [
    head,
    h(".stack", h(".card.filters", filters.periodAndTeam(signal), diver.element), body),
  ];
}

/** @param {DiveLog} log */
function layOut({ dives, table: { title, columns, rows, when_empty, note }, caveats }) {
  const linked = dives.map(({ wearer_id, figures }, index) => {
    const [began, ...rest] = rows[index];
    const href = path`#/player/${wearer_id}/${figures.watch_id}/${figures.time_s}`;
    return [h("a", { href }, began), ...rest];
  });
  return [
    caveatLines(caveats),
    card(title, table(columns, linked, when_empty), rows.length > 0 && h("small", note)),
  ];
}
