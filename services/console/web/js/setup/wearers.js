import { download, get, path, send } from "../api.js";
import { button, field, h, select } from "../dom.js";
import { count, title } from "../format.js";
import { icon } from "../icons.js";
import { uploadCrew } from "./crew-list.js";
import { changed } from "./forms.js";
import { list } from "./list.js";

const NEW = {
  id: "",
  name: "",
  team: "",
  profile: "worker",
  placement: "chest",
  age_years: 40,
  clothing: "work_clothes",
  acclimatised: false,
  limits: {},
};

const ACCLIMATISED = [
  [false, "Not acclimatised"],
  [true, "Acclimatised"],
];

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
      h(
        ".pair",
        field("Clothing", choice("clothing", Object.keys(choices.clothing))),
        field(
          "Used to the heat",
          select(ACCLIMATISED, { name: "acclimatised", value: wearer.acclimatised }),
        ),
      ),
    ];
    if (wearer === NEW)
      change("Add a wearer", content, "Add", (values) => send("POST", "wearers", values));
    else {
      const submit = saver(wearer, (values) => changed(values, wearer));
      change(wearer.name || wearer.id, content, "Save", submit, wearer);
    }
  }

  async function editLimits(change, wearer) {
    const defaults = await get(path`wearers/${wearer.id}/default-limits`);
    const rows = Object.entries(choices.limits).map(
      ([name, { meaning, lowest: min, highest: max }]) => {
        const placeholder = defaults[name] ?? "";
        const hint = `${name}, ${min} to ${max}. Default: ${defaults[name] ?? "not known"}`;
        const input = h("input", {
          name,
          type: "number",
          step: "any",
          min,
          max,
          placeholder,
          value: wearer.limits[name] ?? "",
        });
        return h("label.entry", h("", meaning, h("small", hint)), input);
      },
    );
    const content = [
      h("p", "An empty field keeps the default for their profile and age."),
      wearer.warnings.map((warning) => h("p.warning", warning)),
      h(".entries.limits", rows),
    ];
    const submit = saver(wearer, (values) => {
      const edited = Object.entries(changed(values, wearer.limits));
      return { limit_changes: Object.fromEntries(edited.map(([n, value]) => [n, value || null])) };
    });
    change(`Limits: ${wearer.name || wearer.id}`, content, "Save", submit, wearer);
  }

  return list({
    load: async () =>
      (await get("wearers", { retired: true })).sort((a, b) => a.retired - b.retired),
    describe: (wearer) => ({
      Name: wearer.name,
      Team: wearer.team,
      Profile: wearer.profile,
      "Worn at": wearer.placement,
      Age: wearer.age_years,
      Clothing: title(wearer.clothing),
      "Used to the heat": wearer.acclimatised ? "yes" : "no",
      "The wearer": wearer.retired ? "retired" : "in the crew",
      ...Object.fromEntries(Object.entries(wearer.limits).map(([n, value]) => [n, `${value}`])),
    }),
    titles: ["Name", "Team", "Profile", "Worn at", "Age", "Limits", ""],
    whenEmpty: "Nobody is enrolled yet. Add a wearer, or a whole crew from a spreadsheet.",
    row: (wearer, change) => [
      [
        wearer.name || wearer.id,
        wearer.retired && h("span.tag", "retired"),
        wearer.name && h("small", wearer.id),
      ],
      wearer.team,
      [
        title(wearer.profile),
        wearer.clothing !== NEW.clothing && h("small", title(wearer.clothing)),
        wearer.acclimatised && h("small", "Acclimatised"),
      ],
      title(wearer.placement),
      String(wearer.age_years),
      [
        Object.keys(wearer.limits).length
          ? count(Object.keys(wearer.limits).length, "own limit")
          : h("span.soft", "Profile's"),
        wearer.warnings.length > 0 && h("small.warning", "Contradictory"),
      ],
      wearer.retired
        ? h(
            ".row.end",
            button("Erase", () => erase(change, wearer), ".small"),
            button("Reinstate", () => retire(change, wearer, false), ".small"),
          )
        : h(
            ".row.end",
            button("Retire", () => retire(change, wearer, true), ".small"),
            button("Limits", () => editLimits(change, wearer), ".small"),
            button("Edit", () => edit(change, wearer), ".small"),
          ),
    ],
    tools: (change) => [
      button([icon("down"), "CSV"], () => download("wearers.csv"), "", {
        "aria-label": "Download CSV",
      }),
      button([icon("up"), "From CSV or xlsx"], () => uploadCrew(change, choices.code_pages)),
      button([icon("plus"), "Add wearer"], () => edit(change, NEW), ".primary"),
    ],
  });
}

const save = (wearer, body, query) => send("PATCH", path`wearers/${wearer.id}`, body, query);

/** A new contradiction between limits is shown first, and saved only at a second press. */
function saver(wearer, changesIn) {
  const known = new Set(wearer.warnings);
  return async (values, version) => {
    const body = { ...changesIn(values), version };
    const { warnings } = await save(wearer, body, { preview: true });
    const news = warnings.filter((warning) => !known.has(warning));
    for (const warning of news) known.add(warning);
    if (news.length) throw new Error(`${news.join(" ")} Mend that, or save again to keep it.`);
    await save(wearer, body);
  };
}

function retire(change, wearer, retired) {
  const verb = retired ? "Retire" : "Reinstate";
  const text = retired
    ? "They leave the fleet, and their straps become spare. Their recordings stay."
    : "They return to the fleet, without a strap.";
  const submit = (_, version) => save(wearer, { retired, version });
  change(`${verb}: ${wearer.name || wearer.id}`, h("p", text), verb, submit, wearer);
}

function erase(change, wearer) {
  const content = [
    h("p", "Their details, recordings, labels and personal models go for good."),
    h("p", "The id cannot be used again. Exports and backups are not changed."),
    field(`Type ${wearer.id} to confirm`, h("input", { name: "id", autocomplete: "off" })),
  ];
  change(`Erase: ${wearer.name || wearer.id}`, content, "Erase for good", async ({ id }) => {
    if (id.trim() !== wearer.id) throw new Error(`Type ${wearer.id} to confirm.`);
    await send("DELETE", path`wearers/${wearer.id}`);
  });
}
