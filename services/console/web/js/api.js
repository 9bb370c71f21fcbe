// The console's HTTP API, which /openapi.json describes.

import { h } from "./dom.js";

const ROLES = ["viewer", "supervisor", "administrator"];

/** `user` is whoever is signed in. `onEnded` is called when the server says that nobody is. */
export const session = { user: null, onEnded() {} };

export const may = (role) => ROLES.indexOf(session.user?.role) >= ROLES.indexOf(role);

/** A template tag that keeps each value within its own part of the path. */
export const path = (parts, ...values) =>
  String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export const newId = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);

function cutOff() {
  const error = new Error("The server does not answer. Check the connection, and try again.");
  throw Object.assign(error, { status: 503 });
}

async function request(method, route, body, query = {}, signal = undefined) {
  const given = Object.entries(query)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => value != null && value !== "");
  const options = { method, body, signal };
  if (body && !(body instanceof Blob)) {
    options.body = JSON.stringify(body);
    options.headers = { "Content-Type": "application/json" };
  }
  const response = await fetch(`api/${route}?${new URLSearchParams(given)}`, options).catch(cutOff);
  if (response.ok) return response;
  if (response.status === 401 && session.user) session.onEnded();
  const { detail } = await response.json().catch(() => ({}));
  const error = new Error(detail ?? `The server failed (${response.status}). See its log.`);
  throw Object.assign(error, { status: response.status });
}

export async function send(method, route, body, query, signal) {
  const response = await request(method, route, body, query, signal);
  return response.status === 204 ? null : response.json().catch(cutOff);
}

export const get = (route, query) => send("GET", route, undefined, query);

export async function download(route, query, signal) {
  const response = await request("GET", route, undefined, query, signal);
  const name = /filename="(.*)"/.exec(response.headers.get("Content-Disposition"))?.[1];
  const href = URL.createObjectURL(await response.blob().catch(cutOff));
  h("a", { href, download: name ?? "export.zip" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Wrap an async function so that only its newest call is answered, and older ones never are. */
export function newestOnly(load) {
  let newest = 0;
  return (...args) => {
    const own = ++newest;
    return new Promise((resolve, reject) =>
      load(...args).then(
        (value) => own === newest && resolve(value),
        (error) => own === newest && reject(error),
      ),
    );
  };
}
