// The form for one contact. Saved URLs never come back, so they can only be kept or removed.

import { field, h, select } from "../dom.js";

/** @typedef {{channel: string, time_us: number | null, cause: string}} Channel */
/** @typedef {{name: string, channels: Channel[], least_priority: string, needs_help_only: boolean,
 *   hours: string[], on_duty: boolean, in_file: boolean, version: string}} Contact */

export const PRIORITIES = new Map([
  ["low", "Every alert"],
  ["medium", "Medium and high"],
  ["high", "High only"],
]);
const EXAMPLE =
  "mailtos://USER:PASSWORD@smtp.example.org?from=ship@example.org&to=mate@example.org";
const UNTOUCHED = { autocomplete: "off", spellcheck: false, autocapitalize: "off" };

/** @param {string} name @param {string} text @param {boolean} checked */
const check = (name, text, checked) =>
  h("label.check", h("input", { type: "checkbox", name, checked }), text);

/** @param {string} text */
const linesOf = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** `read` gives a new contact whole, and of an existing one only what was changed.
 * @param {string} zone @param {Contact} [contact] */
export function contactForm(zone, contact) {
  const before = {
    notify: [],
    url: "",
    secret: "",
    least_priority: contact?.least_priority ?? "low",
    needs_help_only: contact?.needs_help_only ?? false,
    hours: contact?.hours ?? [],
    drop: [],
  };
  const channels = contact?.channels ?? [];
  const content = [
    !contact &&
      field(
        "Name",
        h("input", { name: "name", required: true, maxLength: 40, autocomplete: "off" }),
        "They acknowledge under this name.",
      ),
    channels.length > 0 &&
      h(
        "fieldset",
        h("legend", "Keep"),
        channels.map(({ channel }, place) => check(`keep${place}`, channel, true)),
      ),
    field(
      contact ? "More notify URLs" : "Notify URLs",
      h("textarea", { name: "notify", rows: 3, placeholder: EXAMPLE, ...UNTOUCHED }),
      "One Apprise URL on each line: e-mail, SMS, ntfy, Pushover, Slack and others. They are never shown again.",
    ),
    h(
      "details",
      h("summary", "A signed webhook"),
      field("Address", h("input", { name: "url", ...UNTOUCHED })),
      field("Secret", h("input", { name: "secret", placeholder: "whsec_…", ...UNTOUCHED })),
    ),
    field(
      "Called for",
      select([...PRIORITIES], { name: "least_priority", value: before.least_priority }),
    ),
    check("needs_help_only", "Say only “needs help”, not the condition", before.needs_help_only),
    field(
      `Hours on duty (${zone})`,
      h("textarea", { name: "hours", rows: 2, value: before.hours.join("\n") }),
      "One on each line, such as Mon-Fri 08:00-16:00 or 22:00-06:00. Empty means always.",
    ),
    !contact && check("is_default", "Call them for any team without its own order", true),
  ];

  /** @param {Record<string, string>} values */
  function read(values) {
    const now = {
      notify: linesOf(values.notify),
      url: values.url,
      secret: values.secret,
      least_priority: values.least_priority,
      needs_help_only: Boolean(values.needs_help_only),
      hours: linesOf(values.hours),
      drop: [...channels.keys()].filter((place) => !values[`keep${place}`]),
    };
    const old = new Map(Object.entries(before));
    const changes = Object.entries(now).filter(
      ([name, value]) => JSON.stringify(value) !== JSON.stringify(old.get(name)),
    );
    const own = { name: values.name, teams: values.is_default ? ["default"] : [] };
    return { ...Object.fromEntries(changes), ...(contact ? {} : own) };
  }

  return { content, read };
}

/** @param {Contact} contact */
export const describeContact = (contact) => ({
  "Reached by": contact.channels.map(({ channel }) => channel).join(", "),
  "Called for": PRIORITIES.get(contact.least_priority) ?? "",
  "Needs help only": contact.needs_help_only ? "on" : "off",
  Hours: contact.hours.join(", "),
});
