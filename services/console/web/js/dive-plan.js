// The part of a new watch that only a dive has: the buddy, the depth and the time.

import { field, h, select } from "./dom.js";
import { fleet } from "./live.js";

const IN_WATER = ["diver", "swimmer"];

/**
 * The fields, which show while `profile` names somebody who dives.
 * @param {{id: string, buddy_id?: string}} tile @param {HTMLSelectElement} profile
 */
export function divePlanFields(tile, profile) {
  const others = [...fleet.tiles.values()]
    .filter((own) => own.id !== tile.id && own.presence !== "platform")
    .sort((a, b) => a.name.localeCompare(b.name));
  const buddies = [["", "Nobody"], ...others.map((own) => [own.id, own.name])];
  const fields = h(
    "fieldset.stack",
    field(
      "Buddy",
      select(buddies, { name: "buddy_id", value: tile.buddy_id ?? "" }),
      "The buddy starts the same watch, in place of any that is running.",
    ),
    field(
      "Planned depth (m)",
      h("input", { name: "depth_m", type: "number", min: 2, max: 300, step: "any" }),
      "Empty means the diver's own limit.",
    ),
    field(
      "Planned time under water (minutes)",
      h("input", { name: "dive_minutes", type: "number", min: 1, max: 1439 }),
    ),
  );
  const follow = () => {
    const isHidden = !IN_WATER.includes(profile.value);
    Object.assign(fields, { hidden: isHidden, disabled: isHidden });
  };
  profile.addEventListener("change", follow);
  follow();
  return fields;
}

/** @param {Record<string, string>} values The form's. */
export const divePlan = ({ buddy_id = "", depth_m, dive_minutes }) => ({
  buddy_id,
  planned_depth_m: depth_m ? Number(depth_m) : null,
  planned_dive_s: dive_minutes ? Number(dive_minutes) * 60 : null,
});
