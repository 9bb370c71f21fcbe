import { get, path, send, session } from "../api.js";
import { button, field, h, select } from "../dom.js";
import { title } from "../format.js";
import { icon } from "../icons.js";
import { list } from "./list.js";

const ROLES = {
  viewer: "Sees who needs help, and no body data",
  supervisor: "Sees everything, answers alerts, runs watches, exports",
  administrator: "Also manages wearers, devices and users",
};

const role = (value) =>
  field(
    "Role",
    select(
      Object.keys(ROLES).map((name) => [name, title(name)]),
      { name: "role", value },
    ),
  );

const password = (label, required, hint) =>
  field(
    label,
    h("input", { name: "password", type: "password", autocomplete: "new-password", required }),
    hint,
  );

export const usersTab = () =>
  list({
    load: () => get("users"),
    titles: ["User", "Role", "Rights", ""],
    row: (user, change) => [
      [user.name, user.name === session.user.name && h("span.tag", "you")],
      title(user.role),
      h("span.soft", ROLES[user.role]),
      h(
        ".row.end",
        user.name !== session.user.name && button("Remove", () => remove(change, user), ".small"),
        button("Edit", () => edit(change, user), ".small"),
      ),
    ],
    tools: (change) => button([icon("plus"), "Add user"], () => add(change), ".primary"),
  });

function add(change) {
  const name = field("Name", h("input", { name: "name", required: true, autocomplete: "off" }));
  const content = [name, role("viewer"), password("Password", true, "At least 10 characters.")];
  change("Add a user", content, "Add", (values) => send("POST", "users", values));
}

function edit(change, user) {
  const hint = "Empty keeps the old one. A new one signs them out everywhere.";
  change(user.name, [role(user.role), password("New password", false, hint)], "Save", (values) =>
    send("PATCH", path`users/${user.name}`, {
      role: values.role,
      password: values.password || null,
    }),
  );
}

function remove(change, user) {
  const warning = h("p", "They are signed out everywhere. What they did stays in the audit log.");
  change(`Remove ${user.name}`, warning, "Remove", () => send("DELETE", path`users/${user.name}`));
}
