import { download, get, newestOnly } from "../api.js";
import { button, fill, h, pageHead, table, toast } from "../dom.js";
import { explain } from "../failures.js";
import { dateAndTime, title } from "../format.js";
import { icon } from "../icons.js";

const PAGE = 100;

export async function auditPage() {
  const body = h(".stack");
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const load = newestOnly((before) =>
    get("audit", { text: search.value.trim(), before, count: PAGE }),
  );
  search.oninput = () => show([]).catch((error) => toast(explain(error), "failed"));

  async function show(earlier) {
    const more = await load(earlier.at(-1)?.number);
    const entries = [...earlier, ...more];
    const rows = entries.map((entry) => [
      h("span.unbroken", dateAndTime(entry.time_us)),
      entry.user,
      h("span.unbroken", title(entry.action)),
      [entry.wearer_name || entry.wearer_id, entry.wearer_name && h("small", entry.wearer_id)],
      h("span.soft", entry.detail),
    ]);
    fill(
      body,
      table(["Time", "User", "Action", "Wearer", "Detail"], rows, "Nothing matches."),
      more.length === PAGE &&
        h(
          ".row.end",
          button("Show older", () => show(entries)),
        ),
    );
  }

  await show([]);
  const save = button([icon("down"), "Download CSV"], () =>
    download("audit.csv", { text: search.value.trim() }),
  );
  return [
    pageHead("Audit log", "Who did what, and who looked at whose body data."),
    h("section.card", h("header", search, save), body),
  ];
}
