// The form for one team's order of calls.

import { field, fill, h, select } from "../dom.js";

/** @typedef {{team: string, contacts: string[], in_file: string[], on_duty: string[],
 *   version: string}} Order */

/** A list for each place in the order, and always an empty one for the next.
 * @param {Order} order @param {{name: string}[]} contacts */
export function orderForm(order, contacts) {
  const options = [["", "Nobody"], ...contacts.map(({ name }) => [name, name])];
  const places = fill(h(".stack"));
  /** @type {HTMLSelectElement[]} */
  const lists = [];

  function addPlace(value = "") {
    const list = select(options, { value });
    list.onchange = () => lists.at(-1)?.value && addPlace();
    lists.push(list);
    places.append(field(`Call ${lists.length}`, list));
  }

  for (const name of [...order.contacts, ""]) addPlace(name);
  const fixed = `The contacts file names ${order.in_file.join(", ")}. Left out here, they come last.`;
  const content = [
    h("p", "The first who is on duty is called. Without an answer, the next is too."),
    places,
    order.in_file.length > 0 && h("p.soft", fixed),
  ];
  return { content, read: () => lists.map((list) => list.value).filter(Boolean) };
}
