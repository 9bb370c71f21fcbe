// The service worker. It keeps the page's files, so that the page loads without a network.

const CACHE = "buddyline-phone-1";
const PATIENCE_MS = 3000;

/** The DOM's types, which the other files need, leave out a worker's. @type {any} */
const worker = self;
/** Once the server has failed to give the page, its other files are not waited for. */
let isCutOff = false;

/** All files or none, so that what is kept is always of one release. */
async function keepFiles() {
  const names = await (await fetch("files.json")).json();
  await (await caches.open(CACHE)).addAll(names);
}

/** @param {Request} request */
async function answer(request) {
  const kept = await caches.match(request.url, { ignoreSearch: true });
  if (!kept) return fetch(request);
  if (isCutOff && request.mode !== "navigate") return kept;
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const fresh = await fetch(request.url, { signal }).catch(() => null);
  isCutOff = !fresh?.ok;
  return fresh?.ok ? fresh : kept;
}

worker.addEventListener("install", (/** @type {any} */ event) => {
  event.waitUntil(keepFiles().then(() => worker.skipWaiting()));
});

worker.addEventListener("fetch", (/** @type {any} */ event) => {
  const { request } = event;
  if (request.method !== "GET" || request.url.endsWith("/status")) return;
  const answered = answer(request);
  event.respondWith(answered);
  if (request.mode === "navigate") event.waitUntil(answered.then(keepFiles).catch(() => {}));
});
