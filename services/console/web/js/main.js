// Signs in, and shows the page that the address names.

import { get, may, send, session } from "./api.js";
import { fill, h } from "./dom.js";
import { explain } from "./failures.js";
import { keepFocus } from "./focus.js";
import { fleet } from "./live.js";
import { alertsPage } from "./pages/alerts.js";
import { auditPage } from "./pages/audit.js";
import { contactsPage } from "./pages/contacts.js";
import { divesPage } from "./pages/dives.js";
import { fleetPage } from "./pages/fleet.js";
import { mapPage } from "./pages/map.js";
import { playerPage } from "./pages/player.js";
import { recordingsPage } from "./pages/recordings.js";
import { setupPage } from "./pages/setup.js";
import { signInPage } from "./pages/sign-in.js";
import { strapsPage } from "./pages/straps.js";
import { summaryPage } from "./pages/summary.js";
import { wearerPage } from "./pages/wearer.js";
import { applyTheme, shell } from "./shell.js";
import { wall } from "./wall.js";

/** A page is a function of an abort signal and the rest of the address. It returns its content. */
const PAGES = new Map([
  ["fleet", [fleetPage, "viewer"]],
  ["map", [mapPage, "viewer"]],
  ["wearer", [wearerPage, "supervisor"]],
  ["alerts", [alertsPage, "supervisor"]],
  ["summary", [summaryPage, "supervisor"]],
  ["recordings", [recordingsPage, "supervisor"]],
  ["dives", [divesPage, "supervisor"]],
  ["player", [playerPage, "supervisor"]],
  ["straps", [strapsPage, "supervisor"]],
  ["contacts", [contactsPage, "administrator"]],
  ["setup", [setupPage, "administrator"]],
  ["audit", [auditPage, "administrator"]],
]);
const RETRY_MS = 2000;
const OUTAGES = [502, 503, 504];

const main = h("main");
let visit = new AbortController();
let page = new AbortController();

function address() {
  try {
    return location.hash.split("/").slice(1).map(decodeURIComponent);
  } catch {
    throw new Error("There is no such page.");
  }
}

async function start() {
  visit.abort();
  page.abort();
  const { signal } = (visit = new AbortController());
  session.user = null;
  const token = /^#\/link\/(.+)/.exec(location.hash)?.[1];
  let problem = "";
  if (token) {
    history.replaceState(null, "", "#/fleet");
    await send("POST", "session/link", { token }).catch((error) => (problem = explain(error)));
  }
  const user = await get("session").catch((error) => {
    if (error.status === 401) return;
    problem = explain(error);
    setTimeout(() => signal.aborted || start(), RETRY_MS);
  });
  if (signal.aborted) return;
  if (!user) {
    wall.restore(false);
    document.body.className = "";
    document.title = "Sign in · Buddyline";
    fill(document.body, signInPage(problem, start));
    return;
  }
  session.user = user;
  fleet.start(signal);
  fill(document.body, shell(main, signal));
  wall.restore(user.wall);
  await show();
}

async function show(isRetry = false) {
  page.abort();
  const { signal } = (page = new AbortController());
  if (!isRetry) fill(main);
  try {
    const [name, ...rest] = address();
    const [build, role] = PAGES.get(name || "fleet") ?? [];
    if (!build) throw new Error("There is no such page.");
    if (!may(role)) throw new Error(`This page needs the role ${role}.`);
    main.dataset.page = name || "fleet";
    const content = await build(signal, ...rest);
    if (!signal.aborted) fill(main, content);
  } catch (error) {
    if (!signal.aborted) showFailure(error, signal);
  }
}

function showFailure(error, signal) {
  const isOutage = OUTAGES.includes(error.status);
  const heading = h("h1", isOutage ? "Waiting for the server" : "This page cannot be shown");
  const back = h("a.button", { href: "#/fleet" }, "Open the fleet");
  fill(main, h(".card.empty", heading, h("p", explain(error)), back));
  if (isOutage) setTimeout(() => signal.aborted || show(true), RETRY_MS);
}

addEventListener("hashchange", () => {
  if (location.hash.startsWith("#/link/")) start();
  else if (session.user) show();
});
fleet.addEventListener("gone", ({ detail: id }) => {
  if (location.hash.split("/")[2] === encodeURIComponent(id)) show();
});
session.onEnded = start;
applyTheme();
keepFocus();
start();
