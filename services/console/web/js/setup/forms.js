// Lets several people edit at once: a form sends only what its user changed, with the version that
// they saw, and tells them of a change that they have not seen.

/** @typedef {Record<string, string>} Values */
/** @typedef {{id?: string, name?: string, version: string}} Item */
/** @typedef {(values: Values, version?: string) => Promise<unknown>} Submit */
/** A dialog whose success reloads the list. `item` is what it changes, if that has a version.
 * @typedef {(title: string, content: unknown, verb: string, submit: Submit, item?: Item) => void} Change */

const CONFLICT = 409;

/** Those of `values` that differ from what the form began with.
 * @template {Record<string, unknown>} Fields
 * @param {Fields} values @param {Record<string, unknown>} before
 * @returns {Partial<Fields>} */
export function changed(values, before) {
  const differing = Object.entries(values).filter(
    ([name, value]) => JSON.stringify([value].flat()) !== JSON.stringify(asTyped(before[name])),
  );
  return /** @type {Partial<Fields>} */ (Object.fromEntries(differing));
}

/** @param {unknown} value */
const asTyped = (value) => [value ?? ""].flat().map(String);

/** After a conflict the user is told what is new, and may then submit on top of that.
 * @param {Submit} submit
 * @param {Item} item
 * @param {() => Promise<Item[]>} reload
 * @param {(item: Item) => Values} describe What to compare, under the words that the page uses.
 * @returns {Submit} */
export function withVersion(submit, item, reload, describe) {
  let seen = item;
  return (values) =>
    submit(values, seen.version).catch(async (error) => {
      if (error.status !== CONFLICT) throw error;
      const present = (await reload()).find((own) => keyOf(own) === keyOf(item));
      if (!present) throw error;
      const [before, after] = [describe(seen), describe(present)];
      const news = Object.keys({ ...before, ...after })
        .filter((name) => before[name] !== after[name])
        .map((name) => `${name} is now ${after[name] || "not set"}.`);
      seen = present;
      throw new Error([error.message, ...news, "Press again to add your change."].join(" "));
    });
}

/** @param {Item} item */
const keyOf = (item) => item.id ?? item.name;
