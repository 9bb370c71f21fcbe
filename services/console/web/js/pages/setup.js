// The administrator's lists: wearers, devices, users and API keys.

import { session } from "../api.js";
import { h, pageHead } from "../dom.js";
import { title } from "../format.js";
import { devicesTab } from "../setup/devices.js";
import { keysTab } from "../setup/keys.js";
import { usersTab } from "../setup/users.js";
import { wearersTab } from "../setup/wearers.js";

const TABS = new Map([
  ["wearers", wearersTab],
  ["devices", devicesTab],
  ["users", usersTab],
  ["keys", keysTab],
]);
const FOR_ALL_TEAMS = ["users", "keys"];

export async function setupPage(_signal, tab = "wearers") {
  if (!TABS.has(tab)) throw new Error("There is no such page.");
  const isOpen = (name) => !(session.user.teams.length && FOR_ALL_TEAMS.includes(name));
  const links = [...TABS.keys()].filter(isOpen).map((name) =>
    h(
      "a.button",
      { href: `#/setup/${name}`, "aria-current": name === tab ? "page" : undefined },
      title(name),
    ),
  );
  const subtitle = "Who is watched, with which devices, and by whom.";
  return [pageHead("Set-up", subtitle, h("nav.segments", links)), await TABS.get(tab)()];
}
