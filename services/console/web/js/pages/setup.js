// The administrator's lists: wearers, devices and users.

import { h, pageHead } from "../dom.js";
import { title } from "../format.js";
import { devicesTab } from "../setup/devices.js";
import { usersTab } from "../setup/users.js";
import { wearersTab } from "../setup/wearers.js";

const TABS = new Map([
  ["wearers", wearersTab],
  ["devices", devicesTab],
  ["users", usersTab],
]);

export async function setupPage(_signal, tab = "wearers") {
  if (!TABS.has(tab)) throw new Error("There is no such page.");
  const links = [...TABS.keys()].map((name) =>
    h(
      "a.button",
      { href: `#/setup/${name}`, "aria-current": name === tab ? "page" : undefined },
      title(name),
    ),
  );
  const subtitle = "Who is watched, with which devices, and by whom.";
  return [pageHead("Set-up", subtitle, h("nav.segments", links)), await TABS.get(tab)()];
}
