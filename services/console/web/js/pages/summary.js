// A team's hours, alerts, answers and noise over a period. The server words them, as it does on paper.

import { download, get, newestOnly } from "../api.js";
import { button, card, fill, h, table } from "../dom.js";
import { explain } from "../failures.js";
import { icon } from "../icons.js";
import { caveatLines, Filters, reviewHead } from "../review/filters.js";

/** @typedef {{title: string, columns: string[], rows: string[][], when_empty: string, note: string}} Table */
/** @typedef {{figures: {caveats: string[]}, headline: string[][], tables: Table[]}} Summary */

/** @param {AbortSignal} signal */
export function summaryPage(signal) {
  const body = h(".stack");
  const filters = new Filters(show);
  const load = newestOnly(() => get("summary", filters.query));

  async function show() {
    fill(body, h(".card.empty", { role: "status" }, "Adding up…"));
    try {
      fill(body, layOut(await load()));
    } catch (error) {
      fill(body, h("p.card.error", { role: "alert" }, explain(error)));
    }
  }

  const imports = h("input", { type: "checkbox", checked: Boolean(filters.chosen.imports) });
  imports.onchange = () => filters.set("imports", imports.checked ? "true" : "");
  const controls = [
    filters.periodAndTeam(signal),
    h("label.check", imports, "Count imported recordings"),
    button([icon("down"), "Download report"], () => download("summary.html", filters.query)),
  ];
  show();
  return [
    reviewHead("summary", "How well people were watched, and what causes needless alerts."),
    h(".stack", h(".card.filters", controls), body),
  ];
}

/** @param {Summary} summary */
const layOut = ({ figures, headline, tables }) => [
  caveatLines(figures.caveats),
  h(
    "dl.headline",
    headline.map(([name, value, detail]) =>
      h(".card", h("dt", name), h("dd", h("b", value), detail)),
    ),
  ),
  tables.map(({ title, columns, rows, when_empty, note }) =>
    card(title, table(columns, rows, when_empty), rows.length > 0 && note && h("small", note)),
  ),
];
