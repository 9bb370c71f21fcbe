// What surrounds every page: the bar, the alarm's sound, and warnings that nothing may hide.

import { alertIcon, alertView } from "./alerts.js";
import { may, send, session } from "./api.js";
import { ask, button, field, h, refill, setText, toast } from "./dom.js";
import { count, duration, timeOfDay, title } from "./format.js";
import { icon } from "./icons.js";
import { fleet } from "./live.js";
import { isBlocked, onSoundChange, play, sound } from "./sound.js";
import { wall } from "./wall.js";

const LINKS = [
  ["Fleet", "fleet", "viewer", ["", "wearer"]],
  ["Map", "map", "viewer", []],
  ["Alerts", "alerts", "supervisor", ["summary"]],
  ["Recordings", "recordings", "supervisor", ["player", "dives"]],
  ["Straps", "straps", "supervisor", []],
  ["Contacts", "contacts", "administrator", []],
  ["Set-up", "setup", "administrator", []],
  ["Audit", "audit", "administrator", []],
];

export const brand = () => h("span.brand", h("img", { src: "icon.svg", alt: "" }), "Buddyline");

const pageName = () => location.hash.split("/")[1] ?? "";

const isForTeams = (page) => !["audit", "contacts"].includes(page) || !session.user.teams.length;

export function shell(main, signal) {
  const [nav, warnings, notices, lost] = [
    h("nav", { "aria-label": "Pages" }),
    h("", { role: "alert" }),
    h("section.notices", { "aria-label": "Notices" }),
    h(".lost", { role: "alert" }),
  ];
  const wallTime = h("span.wall-only.wall-time");

  function update() {
    const page = pageName();
    refill(nav, page, () =>
      LINKS.filter(([, own, role]) => may(role) && isForTeams(own)).map(([text, own, , others]) => {
        const current = [own, ...others].includes(page) ? "page" : undefined;
        return h("a", { href: `#/${own}`, "aria-current": current }, text);
      }),
    );
    const sounding = fleet.alerts.filter(({ alert }) => alert.sounding);
    const outage = describeOutage();
    sound([...sounding.map(({ alert }) => alert.priority), outage && "medium"]);
    const mark = outage ? "NOT LIVE · " : sounding.length ? `(${sounding.length}) ` : "";
    setText(document.querySelector("title"), `${mark}Buddyline`);
    document.body.classList.toggle("not-live", Boolean(outage));
    if (wall.on) setText(wallTime, timeOfDay(fleet.nowUs));
    refill(
      lost,
      outage,
      () => outage && [icon("critical"), h("", h("strong", outage[0]), h("p", outage[1]))],
    );
    const calls = sounding.filter(({ tile }) => tile !== fleet.platform && !isInView(tile, page));
    const call = calls.length > 0 && {
      priority: calls[0].alert.priority,
      text: `${calls[0].tile.name}: ${title(calls[0].alert.condition)}`,
      more: calls.length - 1,
    };
    refill(warnings, [isBlocked(), wall.maySleep, call], () => banners(call));
    const { platform } = fleet;
    refill(notices, [platform?.alerts, fleet.pagingFaults], () => [
      platform?.alerts.map((a) => alertView(platform, a)),
      pagingNotice(),
    ]);
  }

  fleet.watch(update, signal);
  onSoundChange(update, signal);
  addEventListener("hashchange", update, { signal });
  const bar = h(".bar", brand(), nav, h(".row.tools", wallTime, tools()));
  const footer = h("footer", "Buddyline is not a certified medical device.");
  return [h("header.top", bar, lost, warnings), notices, main, footer];
}

const isInView = (tile, page) =>
  ["", "fleet"].includes(page) || location.hash === `#/wearer/${encodeURIComponent(tile.id)}`;

function pagingNotice() {
  if (!fleet.pagingFaults.length) return null;
  const text = h(
    ".alert-text",
    h("strong", alertIcon("medium"), "A fault in paging"),
    h("p", fleet.pagingFaults.join(" ")),
  );
  const mayMend = may("administrator") && isForTeams("contacts");
  return h(".alert.medium", text, mayMend && h("a.button", { href: "#/contacts" }, "Open contacts"));
}

function describeOutage() {
  const blind = "Nothing on this screen is live, and no new alert can reach it.";
  return {
    server: ["No connection to the server", `${blind} Silent for ${duration(fleet.silentS)}.`],
    kafka: ["The server has lost its data feed", `${blind} Check Kafka.`],
    risk: ["The risk service is silent", `${blind} Check the services.`],
  }[fleet.outage];
}

function banners(call) {
  const blocked = [
    icon("muted"),
    h("b", "Alerts are silent."),
    "The browser blocks sound. Tap here.",
  ];
  return [
    isBlocked() && h("button.banner.blocked", blocked),
    wall.maySleep &&
      h(
        ".banner.medium",
        icon("high"),
        h("b", "This screen may sleep."),
        "The browser will not keep it awake. Use HTTPS, or turn off sleep in the system.",
      ),
    call &&
      h(
        `a.banner.${call.priority}`,
        { href: "#/fleet" },
        alertIcon(call.priority),
        h("b", call.text),
        call.more > 0 && `and ${count(call.more, "more alert")}`,
        h("u", "Open the fleet"),
      ),
  ];
}

function tools() {
  const tool = (name, label, action, classes = "") =>
    button(icon(name), action, `.quiet${classes}`, { title: label, "aria-label": label });
  const enterWall = () => {
    location.hash = "#/fleet";
    return wall.set(true);
  };
  const teams = session.user.teams.join(", ");
  return [
    teams && h("span.tag.own-teams", { title: `You see only: ${teams}` }, `Only ${teams}`),
    tool("sound", "Test the sound", () => play("low")),
    tool("theme", "Light or dark", switchTheme),
    tool("wall", "Wall mode", enterWall, ".desk-only"),
    button("Leave wall mode", () => wall.set(false), ".quiet.wall-only"),
    button([icon("user"), h("span", session.user.name)], showAccount, ".quiet.desk-only.account"),
  ];
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme === "dark";
  localStorage["buddyline-theme"] = isDark ? "light" : "dark";
  applyTheme();
}

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export function applyTheme() {
  const theme = localStorage["buddyline-theme"] ?? (systemIsDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  dispatchEvent(new Event("themechange"));
}

systemIsDark.addEventListener("change", applyTheme);

function showAccount() {
  const content = [
    h("p", `You are signed in with the role ${session.user.role}.`),
    h(".row", button(passwordVerb(), changePassword)),
  ];
  ask(session.user.name, content, "Sign out", async () => {
    await send("DELETE", "session");
    session.onEnded();
  });
}

const passwordVerb = () => (session.user.has_password ? "Change password" : "Set a password");

function changePassword() {
  const input = (name, autocomplete) =>
    h("input", { name, autocomplete, type: "password", required: true });
  const content = [
    session.user.has_password &&
      field("Present password", input("old_password", "current-password")),
    field("New password", input("password", "new-password"), "At least 10 characters."),
  ];
  ask(passwordVerb(), content, "Save", async (values) => {
    await send("PUT", "session/password", values);
    await session.onEnded(); // The open sockets belong to the session that this has ended.
    document.querySelector(".account")?.focus();
    toast("Your password is saved.");
  });
}
