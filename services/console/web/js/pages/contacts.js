// Who is called when an alert sounds: the contacts, and their order for each team.

import { get, path, send } from "../api.js";
import { contactForm, describeContact, PRIORITIES } from "../contacts/form.js";
import { orderForm } from "../contacts/order.js";
import { ask, button, card, fill, h, pageHead, refill, table } from "../dom.js";
import { dateAndTime } from "../format.js";
import { icon } from "../icons.js";
import { withVersion } from "../setup/forms.js";

/** @typedef {import("../contacts/form.js").Channel} Channel */
/** @typedef {import("../contacts/form.js").Contact} Contact */
/** @typedef {import("../contacts/order.js").Order} Order */
/** @typedef {{contacts: Contact[], teams: Order[], time_zone: string, link_url: string}} Roster */

const REFRESH_MS = 5000;
const LOOPBACK = /^https?:\/\/(localhost|127\.[\d.]+|\[::1\])(:|\/|$)/;

/** @param {AbortSignal} signal */
export async function contactsPage(signal) {
  const body = h(".stack");
  /** @type {Roster} */
  let roster;

  async function reload() {
    roster = await get("contacts");
    refill(body, roster, () => [contactsCard(), ordersCard()]);
    return roster;
  }

  /** @type {import("../setup/forms.js").Change} */
  function change(title, content, verb, submit) {
    ask(title, content, verb, async (/** @type {Record<string, string>} */ values) => {
      await submit(values);
      await reload();
    });
  }

  function add() {
    const form = contactForm(roster.time_zone);
    change("Add a contact", form.content, "Add", (values) =>
      send("POST", "contacts", form.read(values)),
    );
  }

  /** @param {Contact} contact */
  function edit(contact) {
    const form = contactForm(roster.time_zone, contact);
    const save = withVersion(
      (values, version) => {
        const changes = form.read(values);
        // Channels are removed by their place, which somebody else's change may have moved.
        const seen = "drop" in changes ? contact.version : version;
        return send("PATCH", path`contacts/${contact.name}`, { ...changes, version: seen });
      },
      contact,
      async () => (await reload()).contacts,
      (item) => describeContact(/** @type {Contact} */ (item)),
    );
    change(`Edit: ${contact.name}`, form.content, "Save", save);
  }

  /** @param {Contact} contact */
  function remove({ name }) {
    const warning = h("p", "They are no longer called, and the links that they have stop working.");
    change(`Remove: ${name}`, warning, "Remove", () => send("DELETE", path`contacts/${name}`));
  }

  /** @param {Contact} contact */
  async function test({ name }) {
    /** @type {Channel[]} */
    const channels = await send("POST", path`contacts/${name}/test`);
    const lines = channels.map(({ channel, cause }) =>
      cause
        ? h("p.warning", `${channel}: it did not arrive (${cause}).`)
        : h("p", `${channel}: it arrived at the service. Ask ${name} whether they saw it.`),
    );
    await reload();
    ask(`Test: ${name}`, lines, "Close");
  }

  /** @param {Order} order */
  function arrange(order) {
    const form = orderForm(order, roster.contacts);
    const save = withVersion(
      (_, version) =>
        send("PUT", "call-order", { team: order.team, contacts: form.read(), version }),
      { name: order.team, version: order.version },
      async () => (await reload()).teams.map((own) => ({ ...own, name: own.team })),
      (item) => ({ "The order": "contacts" in item ? String(item.contacts) : "" }),
    );
    change(`Order: ${teamName(order)}`, form.content, "Save", save);
  }

  /** @param {Contact} contact */
  function contactRow(contact) {
    const isCalled = roster.teams.some((order) => order.contacts.includes(contact.name));
    const own = [
      button("Edit", () => edit(contact), ".small"),
      button("Remove", () => remove(contact), ".small"),
    ];
    return [
      lines(
        contact.name,
        contact.in_file && h("small", "From the contacts file"),
        !isCalled && h("small.warning", "In no team's order, so never called"),
      ),
      lines(...contact.channels.map(channelView)),
      lines(
        PRIORITIES.get(contact.least_priority),
        contact.needs_help_only && h("small", "Without the condition"),
      ),
      lines(contact.on_duty ? "Now" : "Not now", h("small", contact.hours.join(", ") || "Always")),
      h(
        ".row.end",
        button("Send a test", () => test(contact), ".small"),
        !contact.in_file && own,
      ),
    ];
  }

  function contactsCard() {
    const adding = button([icon("plus"), "Add contact"], add, ".primary");
    const titles = ["Contact", "Reached by", "Called for", `On duty (${roster.time_zone})`, ""];
    const nobody = "Alerts call nobody. Add a contact, so that one reaches a phone.";
    const local = `Links in pages begin with ${roster.link_url}, which no phone can open. Set BUDDYLINE_PUBLIC_URL.`;
    return card(
      ["Contacts", adding],
      table(titles, roster.contacts.map(contactRow), nobody),
      LOOPBACK.test(roster.link_url) && h("p.soft", local),
    );
  }

  function ordersCard() {
    const rows = roster.teams.map((order) => [
      teamName(order),
      order.contacts.join(", then ") ||
        h("span.soft", order.team === "default" ? "Nobody" : "As the default"),
      order.on_duty.join(", ") || h("p.warning", "Nobody"),
      h(
        ".row.end",
        button("Change order", () => arrange(order), ".small"),
      ),
    ]);
    const titles = ["Team", "Calls", "On duty now", ""];
    return roster.contacts.length > 0 && card("Order of calls", table(titles, rows, ""));
  }

  await reload();
  const timer = setInterval(() => reload().catch(() => {}), REFRESH_MS); // The shell tells of outages.
  signal.addEventListener("abort", () => clearInterval(timer));
  if (signal.aborted) clearInterval(timer);
  return [pageHead("Contacts", "Who is called when an alert sounds, and in what order."), body];
}

/** @param {Order} order */
const teamName = ({ team }) => (team === "default" ? "Default (any other team)" : team);

/** @param {...unknown} parts */
const lines = (...parts) => parts.filter(Boolean).map((part) => fill(h(""), part));

/** @param {Channel} channel */
function channelView({ channel, time_us, cause }) {
  if (!time_us) return [channel, " ", h("small", "never tried")];
  const at = dateAndTime(time_us);
  return [
    channel,
    " ",
    cause ? h("small.warning", `failed ${at}: ${cause}`) : h("small", `arrived ${at}`),
  ];
}
