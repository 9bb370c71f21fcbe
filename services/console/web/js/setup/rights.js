// The fields that users and API keys share: a role, and the teams to which they are limited.

import { get } from "../api.js";
import { field, h, select } from "../dom.js";
import { title } from "../format.js";
import { distinctTeams } from "../teams.js";

/** @typedef {{role: string, teams: string[]}} Rights */

/** @type {Record<string, string>} */
export const ROLES = {
  viewer: "Sees who needs help, and no body data",
  supervisor: "Sees body data, answers alerts, runs watches, exports",
  administrator: "Also manages wearers and devices and, with all teams, users",
};

/** @param {Rights} rights */
export const teamsText = ({ teams }) => teams.join(", ") || "All teams";

/** The fields, and a function that reads them.
 * @param {Rights} rights */
export async function rightsFields({ role, teams } = { role: "viewer", teams: [] }) {
  const roles = Object.keys(ROLES).map((name) => [name, title(name)]);
  const roleChoice = select(roles, { name: "role", value: role });
  const boxes = (await knownTeams(teams)).map((team) =>
    h("input", { type: "checkbox", value: team, checked: teams.includes(team) }),
  );
  const some = h(
    ".row",
    { hidden: !teams.length },
    boxes.map((box) => h("label.check", box, box.value)),
    !boxes.length && h("small", "No wearer is in a team yet."),
  );
  const all = h("input", { type: "checkbox", checked: !teams.length });
  all.onchange = () => {
    some.hidden = all.checked;
  };

  /** @returns {Rights} */
  function read() {
    const chosen = boxes.filter((box) => box.checked && !all.checked).map((box) => box.value);
    if (!all.checked && !chosen.length) throw new Error("Choose a team, or all teams.");
    return { role: roleChoice.value, teams: chosen };
  }

  const group = h("fieldset", h("legend", "Teams"), h("label.check", all, "All teams"), some);
  return { content: [field("Role", roleChoice), group], read };
}

/** Those chosen, in their order, and then the wearers' others.
 * @param {string[]} chosen */
async function knownTeams(chosen) {
  /** Users can be managed while the registry is down. @type {{team: string}[]} */
  const wearers = await get("wearers").catch(() => []);
  return distinctTeams([...chosen, ...wearers.map(({ team }) => team.trim()).sort()]);
}
