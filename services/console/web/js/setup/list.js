// A searchable table that is loaded again after each change.

import { ask, fill, h, table } from "../dom.js";
import { withVersion } from "./forms.js";

/** `row(item, change)` and `tools(change)` get `change`, which is `ask` followed by a reload. */
export async function list({ load, titles, row, tools, whenEmpty, describe = () => ({}) }) {
  const body = h("");
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search",
    oninput: draw,
  });
  let items = await load();

  async function reload() {
    items = await load();
    draw();
    return items;
  }

  function change(title, content, verb, submit, item) {
    const save = item ? withVersion(submit, item, reload, describe) : submit;
    ask(title, content, verb, async (values) => {
      await save(values);
      await reload();
    });
  }

  function draw() {
    const text = search.value.trim().toLowerCase();
    const found = items.filter((item) =>
      Object.values({ ...item, version: "" }).join(" ").toLowerCase().includes(text),
    );
    fill(
      body,
      table(
        titles,
        found.map((item) => row(item, change)),
        items.length ? "Nothing matches." : whenEmpty,
      ),
    );
  }

  draw();
  return h("section.card", h("header", search, h(".row", tools(change))), body);
}
