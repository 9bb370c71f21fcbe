// The strap counter. Each change is two taps: a strap, and then where it goes.

import { get, may, path, send } from "../api.js";
import { button, card, fill, h, pageHead, toast } from "../dom.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";

export async function strapsPage() {
  const [shelf, crew, hint] = [h(".shelf"), h(".crew"), h("p.hint", { role: "status" })];
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search",
    oninput: draw,
  });
  let [wearers, straps, held] = [[], [], null];

  async function load() {
    [wearers, straps] = await Promise.all([get("wearers"), get("devices")]);
    straps = straps.filter(
      (device) => !device.sends_recordings && (device.wearer_id || !device.revoked),
    );
    draw();
  }

  async function hand(wearer, replaced) {
    const strap = held;
    await send("PUT", path`devices/${strap.id}/wearer`, {
      wearer_id: wearer?.id ?? null,
      replaces: replaced?.id,
    });
    const from = fleet.tiles.get(strap.wearer_id);
    const done = wearer ? `${wearer.name || wearer.id} has ${strap.id}.` : `${strap.id} is back.`;
    const stillOn =
      from &&
      from.presence !== "off" &&
      ` ${from.name} is still on watch: end it if they are done.`;
    toast(
      `${done}${replaced ? ` ${replaced.id} is back.` : ""}${stillOn || ""}`,
      stillOn ? "note" : "done",
    );
    held = null;
    await load();
  }

  function strapButton(strap, wearer) {
    const swaps = held && wearer && held.wearer_id !== wearer.id;
    const pick = () => {
      held = held?.id === strap.id ? null : strap;
      draw();
    };
    const content = [
      icon("strap"),
      swaps ? `Swap ${strap.id}` : strap.id,
      strap.revoked && h("small", "revoked"),
    ];
    const action = swaps ? () => hand(wearer, strap) : pick;
    return button(content, action, swaps ? ".strap.target" : ".strap", {
      ariaPressed: held?.id === strap.id,
    });
  }

  function draw() {
    const spare = straps.filter((strap) => !strap.wearer_id);
    const add = may("administrator") && h("a", { href: "#/setup/devices" }, "Add a device.");
    fill(
      shelf,
      held?.wearer_id && button(`Return ${held.id}`, () => hand(null), ".strap.target"),
      spare.length
        ? spare.map((strap) => strapButton(strap))
        : h("p.soft", "No strap is spare. ", add),
    );
    fill(
      hint,
      held
        ? `${held.id} is in your hand. Now tap where it goes.`
        : "Tap a strap, then tap where it goes.",
    );
    const text = search.value.trim().toLowerCase();
    const rows = wearers.flatMap((wearer) => {
      const worn = straps.filter((strap) => strap.wearer_id === wearer.id);
      const name = wearer.name || wearer.id;
      if (
        ![name, wearer.id, wearer.team, ...worn.map((s) => s.id)]
          .join(" ")
          .toLowerCase()
          .includes(text)
      )
        return [];
      const give =
        held &&
        held.wearer_id !== wearer.id &&
        button(worn.length ? "Add" : "Hand out", () => hand(wearer), ".strap.target");
      const places = h(
        ".row.end",
        worn.map((strap) => strapButton(strap, wearer)),
        give || (!worn.length && h("small", "no strap")),
      );
      return h(
        ".entry",
        { "data-wearer": wearer.id },
        h("", name, h("small", wearer.team)),
        places,
      );
    });
    fill(
      crew,
      rows.length
        ? rows
        : h("p.empty", wearers.length ? "Nobody matches." : "Nobody is enrolled yet."),
    );
  }

  await load();
  return [
    pageHead("Straps", hint),
    h(".stack", card("Spare", shelf), card(["Crew", search], crew)),
  ];
}
