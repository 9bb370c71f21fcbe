import { download, get, path, send } from "../api.js";
import { button, field, h, select, toast } from "../dom.js";
import { count, title } from "../format.js";
import { icon } from "../icons.js";
import { list } from "./list.js";

const NEW = {
  id: "",
  name: "",
  team: "",
  profile: "worker",
  placement: "chest",
  age_years: 40,
  limits: {},
};

export async function wearersTab() {
  const choices = await get("choices");

  function edit(change, wearer) {
    const input = (name, properties) =>
      h("input", { name, value: wearer[name], maxLength: 200, ...properties });
    const choice = (name, values) =>
      select(
        values.map((v) => [v, title(v)]),
        { name, value: wearer[name] },
      );
    const content = [
      h(
        ".pair",
        field("Name", input("name")),
        field("Id", input("id", { required: true, disabled: wearer !== NEW })),
      ),
      h(
        ".pair",
        field("Team", input("team")),
        field("Age", input("age_years", { type: "number", step: "any", required: true })),
      ),
      h(
        ".pair",
        field("Profile", choice("profile", choices.profiles)),
        field("Worn at", choice("placement", choices.placements)),
      ),
    ];
    if (wearer === NEW)
      change("Add a wearer", content, "Add", (values) => send("POST", "wearers", values));
    else change(wearer.name || wearer.id, content, "Save", (values) => save(wearer, values));
  }

  async function editLimits(change, wearer) {
    const { limits: inForce = {} } = await get(path`fleet/${wearer.id}`).catch(() => ({}));
    const rows = Object.entries(choices.limits).map(
      ([name, { meaning, lowest: min, highest: max }]) => {
        const placeholder =
          name in inForce && !(name in wearer.limits) ? +inForce[name].toFixed(1) : "";
        const input = h("input", {
          name,
          type: "number",
          step: "any",
          min,
          max,
          placeholder,
          value: wearer.limits[name] ?? "",
        });
        return h("label.entry", h("", meaning, h("small", `${name}, ${min} to ${max}`)), input);
      },
    );
    const content = [
      h("p", "An empty field keeps the profile's limit."),
      h(".entries.limits", rows),
    ];
    change(`Limits: ${wearer.name || wearer.id}`, content, "Save", (values) => {
      const given = Object.entries(values).filter(([, value]) => value !== "");
      return save(wearer, { limits: Object.fromEntries(given) });
    });
  }

  return list({
    load: () => get("wearers"),
    titles: ["Name", "Team", "Profile", "Worn at", "Age", "Limits", ""],
    whenEmpty: "Nobody is enrolled yet. Add a wearer, or a whole crew from CSV.",
    row: (wearer, change) => [
      [wearer.name || wearer.id, wearer.name && h("small", wearer.id)],
      wearer.team,
      title(wearer.profile),
      title(wearer.placement),
      String(wearer.age_years),
      Object.keys(wearer.limits).length
        ? count(Object.keys(wearer.limits).length, "own limit")
        : h("span.soft", "Profile's"),
      h(
        ".row.end",
        button("Limits", () => editLimits(change, wearer), ".small"),
        button("Edit", () => edit(change, wearer), ".small"),
      ),
    ],
    tools: (change) => [
      button([icon("down"), "CSV"], () => download("wearers.csv"), "", {
        "aria-label": "Download CSV",
      }),
      button([icon("up"), "From CSV"], () => upload(change)),
      button([icon("plus"), "Add wearer"], () => edit(change, NEW), ".primary"),
    ],
  });
}

const save = (wearer, values) => send("PATCH", path`wearers/${wearer.id}`, values);

function upload(change) {
  const content = [
    h(
      "p",
      "The first line names the columns: ",
      h("code", "id"),
      " and any of ",
      h("code", "name, team, profile, placement, age_years"),
      " and the limits. Known ids are changed.",
    ),
    field(
      "File",
      h("input", { name: "file", type: "file", accept: ".csv,.tsv,.txt", required: true }),
    ),
  ];
  change("Wearers from CSV", content, "Upload", async ({ file }) => {
    const { added, changed } = await send("POST", "wearers.csv", {
      text: decode(await file.arrayBuffer()),
    });
    toast(`Added ${count(added, "wearer")} and changed ${changed}.`);
  });
}

/** Spreadsheets also save UTF-16 and Windows' western code page. */
function decode(bytes) {
  const isUtf16 = new Uint8Array(bytes)[0] === 0xff;
  try {
    return new TextDecoder(isUtf16 ? "utf-16le" : "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
