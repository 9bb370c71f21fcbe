// Past and open alerts of all wearers, each with its outcome, its report and a way into the player.

import { download, get, newestOnly, path } from "../api.js";
import { ask, button, field, h, refill, setText, table } from "../dom.js";
import { explain } from "../failures.js";
import { count, dateAndTime, duration, title } from "../format.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";
import { eventColour } from "../plots/timeline.js";
import { caveatLines, Filters, reviewHead } from "../review/filters.js";
import { giveOutcome, OUTCOMES, outcomeField, UNMARKED } from "../review/outcomes.js";

const PAGE = 100;
const MOST_SHOWN = 5000;
const LEAD_IN_S = 10;
/** A change takes about this long to reach the history. */
const RECORDED_MS = 4000;
/** On a large fleet, keeping the list fresh may take this share of the server's time at most. */
const BUSY_SHARE = 0.1;
const TITLES = ["Raised", "Person", "Alert", "Acknowledged", "Outcome", ""];

/**
 * @typedef {object} PastAlert
 * @property {string} alert_id
 * @property {string} wearer_id
 * @property {string} watch_id
 * @property {string} name
 * @property {string} team
 * @property {string} condition
 * @property {string} priority
 * @property {number} raised_us
 * @property {number} onset_s
 * @property {boolean} is_open
 * @property {boolean} sounded
 * @property {boolean} imported
 * @property {string} acknowledged_by
 * @property {number | null} acknowledged_after_s
 * @property {string} note
 * @property {string} outcome
 * @property {string} outcome_by
 * @property {string} outcome_note
 */
/** @typedef {{alerts: PastAlert[], total: number, conditions: string[], caveats: string[]}} Found */
/** @typedef {import("../review/filters.js").Option} Option */

/** @param {AbortSignal} signal @param {string} wearerId */
export async function alertsPage(signal, wearerId = "") {
  const [body, problem] = [h(".stack"), h("p.error", { role: "alert" })];
  const tally = h("span.soft", { role: "status" });
  let [wanted, tookMs] = [PAGE, 0];
  const filters = new Filters(
    () => {
      wanted = PAGE;
      reload();
    },
    { wearer_id: wearerId },
  );
  const person = filters.choice("Person", "wearer_id", "Everybody");
  const condition = filters.choice("Condition", "condition", "All conditions");
  const outcomes = /** @type {Option[]} */ ([...OUTCOMES, [UNMARKED, "Not given"]]);
  const outcome = filters.choice("Outcome", "outcome", "All outcomes", outcomes);
  const load = newestOnly(() => get("alerts", { ...filters.query, count: wanted }));
  /** @type {Map<string, string>} Also those who have alerts, and are no longer in the fleet. */
  const named = new Map();

  async function show() {
    const askedMs = performance.now();
    /** @type {Found} */
    const found = await load();
    tookMs = performance.now() - askedMs;
    setText(problem, "");
    const { alerts, total } = found;
    for (const alert of alerts) named.set(alert.wearer_id, alert.name);
    offerPeople();
    condition.offer(found.conditions.map((name) => [name, title(name)]));
    const part = alerts.length < total ? `The newest ${alerts.length} of ` : "";
    setText(tally, part + count(total, "alert"));
    const rows = () => alerts.map((alert) => row(alert, reload));
    refill(body, found, () => [
      caveatLines(found.caveats),
      table(TITLES, rows(), "No alert matches."),
      part && wanted < MOST_SHOWN && h(".row.end", button("Show older", showOlder)),
    ]);
  }

  function showOlder() {
    wanted = Math.min(2 * wanted, MOST_SHOWN);
    return show();
  }

  const reload = () =>
    show().catch((error) => {
      setText(problem, explain(error));
      setText(tally, "");
      refill(body, null, () => []);
    });

  function offerPeople() {
    const people = new Map(named);
    for (const tile of fleet.tiles.values()) people.set(tile.id, tile.name);
    person.offer([...people].sort((a, b) => a[1].localeCompare(b[1])));
  }

  const controls = [filters.periodAndTeam(signal), person.element, condition.element];
  await reload();
  fleet.watch(offerPeople, signal);
  whenAlertsChange(reload, () => Math.max(RECORDED_MS, tookMs / BUSY_SHARE), signal);
  const save = button([icon("down"), "Download CSV"], () => download("alerts.csv", filters.query));
  return [
    reviewHead("alerts", "What was raised, who answered, and what it turned out to be."),
    h(
      ".stack",
      h(".card.filters", controls, outcome.element),
      h("section.card.past-alerts", h("header", tally, save), problem, body),
    ),
  ];
}

/**
 * Reload once the history has what is open now, and again after each change of that.
 * @param {() => Promise<void>} reload @param {() => number} delayMs @param {AbortSignal} signal
 */
function whenAlertsChange(reload, delayMs, signal) {
  const now = () => JSON.stringify(fleet.alerts.map(({ alert }) => alert));
  let [shown, isWaiting] = ["", false];
  fleet.watch(async () => {
    if (isWaiting || document.hidden || now() === shown) return;
    [shown, isWaiting] = [now(), true];
    await new Promise((resume) => setTimeout(resume, delayMs()));
    if (!signal.aborted) await reload();
    isWaiting = false;
  }, signal);
}

/** @param {PastAlert} alert @param {() => Promise<void>} reload */
function row(alert, reload) {
  const { wearer_id, alert_id, watch_id } = alert;
  const atS = Math.max(0, Math.floor(alert.onset_s - LEAD_IN_S));
  const href = path`#/player/${wearer_id}/${watch_id}/${atS}`;
  const report = () => download(path`history/${wearer_id}/alerts/${alert_id}/report`);
  const outcome = OUTCOMES.find(([value]) => value === alert.outcome)?.[1];
  return [
    [h("span.unbroken", dateAndTime(alert.raised_us)), h("small", alert_id)],
    [h("bdi", alert.name), h("small", alert.team)],
    [
      h(`span.mark.${eventColour(alert)}`, "▲"),
      title(alert.condition),
      alert.imported && h("span.tag", "imported"),
      alert.is_open && h("span.tag", "open"),
      h("small", `${title(alert.priority)} priority`),
    ],
    answer(alert),
    [
      button(outcome ?? "Give outcome", () => askOutcome(alert, reload), ".small"),
      h("small", [alert.outcome_by, alert.outcome_note].filter(Boolean).join(": ")),
    ],
    h(
      ".row.end",
      button([icon("down"), "Report"], report, ".small"),
      watch_id && h("a.button.small", { href }, icon("play"), "Play"),
    ),
  ];
}

/** @param {PastAlert} alert */
function answer({ acknowledged_by, acknowledged_after_s, note, sounded }) {
  if (!acknowledged_by) return h("span.soft", sounded ? "No" : "It never sounded");
  const after = `After ${duration(acknowledged_after_s)}, by ${acknowledged_by}`;
  return [after, note && h("small", h("q", note))];
}

/** @param {PastAlert} alert @param {() => Promise<void>} reload */
function askOutcome(alert, reload) {
  const content = [
    h("p", `Raised ${dateAndTime(alert.raised_us)}. This neither acknowledges nor silences it.`),
    outcomeField(alert.outcome),
    field("Note", h("input", { name: "note", maxLength: 1000, value: alert.outcome_note })),
  ];
  const save = async (/** @type {Record<string, string>} */ { outcome, note }) => {
    await giveOutcome(alert.wearer_id, alert.alert_id, outcome, note);
    reload();
  };
  ask(`${title(alert.condition)}: ${alert.name}`, content, "Save", save);
}
