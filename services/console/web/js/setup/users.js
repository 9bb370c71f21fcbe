import { get, path, send, session } from "../api.js";
import { button, field, h } from "../dom.js";
import { title } from "../format.js";
import { icon } from "../icons.js";
import { changed } from "./forms.js";
import { list } from "./list.js";
import { ROLES, rightsFields, teamsText } from "./rights.js";

const password = (label, required, hint) =>
  field(
    label,
    h("input", { name: "password", type: "password", autocomplete: "new-password", required }),
    hint,
  );

export const usersTab = () =>
  list({
    load: () => get("users"),
    titles: ["User", "Role", "Teams", "Rights", ""],
    describe: (user) => ({ "The role": user.role, "The choice of teams": teamsText(user) }),
    row: (user, change) => [
      [user.name, user.name === session.user.name && h("span.tag", "you")],
      title(user.role),
      teamsText(user),
      h("span.soft", ROLES[user.role]),
      h(
        ".row.end",
        user.name !== session.user.name && button("Remove", () => remove(change, user), ".small"),
        button("Edit", () => edit(change, user), ".small"),
      ),
    ],
    tools: (change) => button([icon("plus"), "Add user"], () => add(change), ".primary"),
  });

async function add(change) {
  const name = field("Name", h("input", { name: "name", required: true, autocomplete: "off" }));
  const rights = await rightsFields();
  const content = [name, rights.content, password("Password", true, "At least 10 characters.")];
  change("Add a user", content, "Add", (values) =>
    send("POST", "users", { ...values, ...rights.read() }),
  );
}

async function edit(change, user) {
  const hint = "Empty keeps the old one. A new one signs them out everywhere.";
  const rights = await rightsFields(user);
  const save = (values, version) =>
    send("PATCH", path`users/${user.name}`, {
      ...changed({ ...values, ...rights.read() }, user),
      version,
    });
  change(user.name, [rights.content, password("New password", false, hint)], "Save", save, user);
}

function remove(change, user) {
  const warning = h("p", "They are signed out everywhere. What they did stays in the audit log.");
  const submit = (_, version) => send("DELETE", path`users/${user.name}`, undefined, { version });
  change(`Remove ${user.name}`, warning, "Remove", submit, user);
}
