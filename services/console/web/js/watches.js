// Starting, extending and ending a watch.

import { get, path, send } from "./api.js";
import { ask, field, h, select } from "./dom.js";
import { title } from "./format.js";

const change = (method, tile, body) => send(method, path`fleet/${tile.id}/watch`, body);

const minutes = (properties) =>
  h("input", { name: "minutes", type: "number", min: 1, max: 43_200, ...properties });

export async function startWatch(tile) {
  const profiles = (await get("choices")).profiles.map((name) => [name, title(name)]);
  const content = [
    field("Profile", select(profiles, { name: "profile", value: tile.profile })),
    field("Due back in (minutes)", minutes(), "Being overdue raises an alert. Empty means never."),
  ];
  ask(`Start a watch: ${tile.name}`, content, "Start watch", ({ profile, minutes }) =>
    change("POST", tile, { profile, due_in_s: minutes ? minutes * 60 : null }),
  );
}

export function extendWatch(tile) {
  const label = tile.due_us ? "More time (minutes)" : "Due back in (minutes)";
  const content = field(label, minutes({ value: 15, required: true }));
  ask(`Due back: ${tile.name}`, content, "Save", ({ minutes }) =>
    change("PATCH", tile, { by_s: minutes * 60 }),
  );
}

export function endWatch(tile) {
  const warning = h("p", "Nobody watches over them after this, and their silence raises no alert.");
  ask(`End the watch: ${tile.name}`, warning, "End watch", () => change("DELETE", tile));
}
