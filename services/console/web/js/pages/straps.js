// The strap counter. Each change is two taps: a strap, and then where it goes.

import { get, may, path, send } from "../api.js";
import { ask, button, card, fill, h, pageHead, setText, toast } from "../dom.js";
import { explain } from "../failures.js";
import { icon } from "../icons.js";
import { fleet } from "../live.js";
import { showPhoneCode } from "../phones.js";

const REFRESH_MS = 2000;

export async function strapsPage(signal) {
  const outdated = h("p.error", { role: "alert" });
  const [shelf, crew, hint] = [h(".shelf"), h(".crew"), h("p.hint", { role: "status" })];
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search",
    oninput: draw,
  });
  let [wearers, straps, held] = [[], [], null];
  let [asked, shown] = [0, ""];

  async function load() {
    const own = ++asked;
    const lists = await Promise.all([get("wearers"), get("devices")]);
    setText(outdated, "");
    if (own !== asked || JSON.stringify(lists) === shown) return;
    shown = JSON.stringify(lists);
    [wearers, straps] = lists;
    straps = straps.filter(
      (device) =>
        !device.sends_recordings && device.team == null && (device.wearer_id || !device.revoked),
    );
    if (held && !straps.some(({ id, version }) => id === held.id && version === held.version)) {
      toast(`Somebody else has changed ${held.id}, so it is no longer in your hand.`, "note");
      held = null;
    }
    draw();
  }

  const reload = () =>
    load().catch((error) => setText(outdated, `This may be out of date. ${explain(error)}`));

  async function keepFresh() {
    await new Promise((resume) => setTimeout(resume, REFRESH_MS));
    if (signal.aborted) return;
    if (!document.hidden) await reload();
    keepFresh();
  }

  function offer(wearer, replaced) {
    const strap = held;
    const isOnWatch = (fleet.tiles.get(strap.wearer_id)?.presence ?? "off") !== "off";
    if (!strap.wearer_id || !(wearer || isOnWatch)) return hand(strap, wearer, replaced);
    const name = fleet.nameOf(strap.wearer_id);
    const outcome = wearer
      ? `From now on, all that it sends counts as coming from ${wearer.name || wearer.id}.`
      : "From now on, all that it sends is refused.";
    const content = [
      isOnWatch && h("p.warning", `${name} is on watch, and will not be watched through it.`),
      h("p", `${outcome} Make sure that ${name} has taken it off.`),
    ];
    ask(`${name} has ${strap.id}`, content, wearer ? "Hand over" : "Take back", () =>
      hand(strap, wearer, replaced),
    );
  }

  async function hand(strap, wearer, replaced) {
    held = null;
    try {
      await send("PUT", path`devices/${strap.id}/wearer`, {
        wearer_id: wearer?.id ?? null,
        replaces: replaced?.id,
        version: strap.version,
      });
    } finally {
      await reload();
      draw();
    }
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
  }

  function strapButton(strap, wearer) {
    const swaps = held && !held.revoked && wearer && held.wearer_id !== wearer.id;
    const pick = () => {
      held = held?.id === strap.id ? null : strap;
      draw();
    };
    const content = [
      icon("strap"),
      swaps ? `Swap ${strap.id}` : strap.id,
      strap.revoked && h("small", "revoked"),
    ];
    const action = swaps ? () => offer(wearer, strap) : pick;
    return button(content, action, swaps ? ".strap.target" : ".strap", {
      ariaPressed: held?.id === strap.id,
    });
  }

  function draw() {
    const spare = straps.filter((strap) => !strap.wearer_id);
    const add = may("administrator") && h("a", { href: "#/setup/devices" }, "Add a device.");
    fill(
      shelf,
      held?.wearer_id && button(`Return ${held.id}`, () => offer(null), ".strap.target"),
      spare.length
        ? spare.map((strap) => strapButton(strap))
        : h("p.soft", "No strap is spare. ", add),
    );
    fill(
      hint,
      held
        ? `${held.id} is ${held.revoked ? "revoked, and can only be returned" : "in your hand. Now tap where it goes"}.`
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
        !held.revoked &&
        held.wearer_id !== wearer.id &&
        button(worn.length ? "Add" : "Hand out", () => offer(wearer), ".strap.target");
      const places = h(
        ".row.end",
        worn.map((strap) => strapButton(strap, wearer)),
        give || (!worn.length && h("small", "no strap")),
        !held && button("Phone", () => showPhoneCode(wearer), ".small"),
      );
      return h(
        ".entry",
        { "data-wearer": wearer.id },
        h("", name, h("small", [wearer.name && wearer.id, wearer.team].filter(Boolean).join(" · "))),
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
  keepFresh();
  return [
    pageHead("Straps", hint),
    h(".stack", outdated, card("Spare", shelf), card(["Crew", search], crew)),
  ];
}
