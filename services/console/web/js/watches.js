// Starting, extending and ending a watch.

import { isEmergency } from "./alerts.js";
import { get, path, send } from "./api.js";
import { divePlan, divePlanFields } from "./dive-plan.js";
import { ask, field, h, refill, select } from "./dom.js";
import { due, title, when } from "./format.js";
import { fleet } from "./live.js";

const CONFLICT = 409;

/** Each request names the watch that the user saw, so a repeat or a colleague's does no harm. */
function change(method, tile, fields) {
  const [route, seen] = [path`fleet/${tile.id}/watch`, { seen_watch_id: tile.watch_id }];
  return fields ? send(method, route, { ...fields, ...seen }) : send(method, route, null, seen);
}

const minutes = (properties) =>
  h("input", { name: "minutes", type: "number", min: 1, max: 43_200, ...properties });

export async function startWatch(tile) {
  const profiles = (await get("choices")).profiles.map((name) => [name, title(name)]);
  const chosen = select(profiles, { name: "profile", value: tile.profile });
  const left = tile.due_us ? Math.max(1, Math.ceil((tile.due_us - fleet.nowUs) / 60e6)) : "";
  const content = [
    field("Profile", chosen),
    field("Due back in (minutes)", minutes({ value: left }), "Being overdue raises an alert. Empty means never."),
    field("Place", h("input", { name: "place", maxLength: 80, value: tile.place ?? "" }), "Such as engine room. Alerts name it."),
    divePlanFields(tile, chosen),
  ];
  ask(`Start a watch: ${tile.name}`, content, "Start watch", async (values) => {
    const { profile, minutes, place } = values;
    const watch = { profile, place, due_in_s: minutes ? minutes * 60 : null, ...divePlan(values) };
    await change("POST", tile, watch).catch(async (error) => {
      if (error.status !== CONFLICT) throw error;
      replaceWatch(await newerThan(tile), watch);
    });
  });
}

/** The tile of the watch that caused a conflict, which may be half a second on its way. */
async function newerThan(tile) {
  for (let tries = 0; tries < 20; tries++) {
    const newest = fleet.tiles.get(tile.id);
    if (newest && newest.watch_id !== tile.watch_id) return newest;
    await new Promise((resume) => setTimeout(resume, 250));
  }
  return { ...tile, watch_id: null }; // Only the registry knows it, as after a restore.
}

function replaceWatch(tile, watch) {
  const { nowUs } = fleet;
  const facts = [title(tile.profile), `since ${when(tile.start_us, nowUs)}`, due(tile, nowUs)];
  const content = [
    tile.watch_id && h("p", h("b", facts.filter(Boolean).join(" · "))),
    h("p", `A new watch ends this one${tile.due_us ? ", and drops its due time" : ""}.`),
    emergencyWarning(tile),
  ];
  ask(`${tile.name} is on watch already`, content, "Replace the watch", () =>
    change("POST", tile, watch),
  );
}

export function extendWatch(tile) {
  const label = tile.due_us ? "More time (minutes)" : "Due back in (minutes)";
  const content = field(
    label,
    minutes({ value: 15, required: true }),
    tile.due_us > fleet.nowUs ? `Now ${due(tile, fleet.nowUs)}.` : "It counts from now.",
  );
  ask(`Due back: ${tile.name}`, content, "Save", ({ minutes }) =>
    change("PATCH", tile, { by_s: minutes * 60, seen_due_us: tile.due_us }),
  );
}

export function endWatch(tile) {
  const warning = h("p", "Nobody watches over them after this, and their silence raises no alert.");
  const content = [emergencyWarning(tile), warning];
  ask(`End the watch: ${tile.name}`, content, "End watch", () => change("DELETE", tile));
}

/** What ending a watch would cut short. It also shows an alert that comes while it is open. */
function emergencyWarning({ id }) {
  const [element, closed] = [h(".stack", { role: "alert" }), new AbortController()];
  const update = () => {
    const open = (fleet.tiles.get(id)?.alerts ?? []).filter(
      (alert) => alert.kind === "physiological" || alert.priority === "high",
    );
    const names = open.map((alert) => title(alert.condition)).join(", ");
    const what = open.some(isEmergency) ? "An emergency is open" : "An alert is open";
    const advice = "Make sure that they are safe before the watch ends.";
    refill(
      element,
      [what, names],
      () => names && h("p.caution", h("b", `${what}: ${names}.`), advice),
    );
  };
  fleet.watch(
    () => (element.closest("dialog")?.isConnected === false ? closed.abort() : update()),
    closed.signal,
  );
  return element;
}
