// API keys for programs.

import { get, path, send } from "../api.js";
import { button, field, h } from "../dom.js";
import { dateAndTime, title } from "../format.js";
import { icon } from "../icons.js";
import { list } from "./list.js";
import { rightsFields, teamsText } from "./rights.js";
import { showToken } from "./token.js";

/** @typedef {import("./forms.js").Change} Change */
/** @typedef {{name: string, role: string, teams: string[], used_us: number | null}} Key */

export const keysTab = () =>
  list({
    load: () => get("keys"),
    titles: ["Key", "Role", "Teams", "Last used", ""],
    whenEmpty: "No program has a key yet.",
    row,
    /** @param {Change} change */
    tools: (change) => button([icon("plus"), "Add key"], () => add(change), ".primary"),
  });

/** @param {Key} key @param {Change} change */
const row = (key, change) => [
  key.name,
  title(key.role),
  teamsText(key),
  key.used_us ? dateAndTime(key.used_us) : h("span.soft", "Never"),
  h(
    ".row.end",
    button("Revoke", () => revoke(change, key), ".small"),
  ),
];

/** @param {Change} change */
async function add(change) {
  const name = h("input", { name: "name", required: true, autocomplete: "off" });
  const rights = await rightsFields();
  const content = [field("Name", name, "What the audit log calls the program."), rights.content];
  change("Add a key", content, "Add", async (values) => {
    const { token } = await send("POST", "keys", { name: values.name, ...rights.read() });
    showToken(`Key ${values.name}`, token, "the program");
  });
}

/** @param {Change} change @param {Key} key */
function revoke(change, { name }) {
  const warning = h("p", "The program that uses it is refused from now on.");
  change(`Revoke: ${name}`, warning, "Revoke", () => send("DELETE", path`keys/${name}`));
}
