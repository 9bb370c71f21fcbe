// The frames that the gateway has not yet answered. They are also stored, to outlast a reload.

/** @typedef {import("./framer.js").Frame} Frame */

const DATABASE = "buddyline-phone";
const VERSION = 1;
/** Four hours. */
const MOST_FRAMES = 14_400;

/** @param {Frame} frame */
const keyOf = (frame) => [frame.device_time_us, frame.boot_id, frame.sequence];

/** @param {Frame} frame @param {string} name */
export const hasPress = (frame, name) => Boolean(frame.presses?.some((own) => own.name === name));

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

export class Outbox {
  /** Oldest first. @type {Frame[]} */
  frames = [];
  /** False once the phone has refused to store them. */
  isStored = true;
  hasOverflowed = false;
  /** @type {IDBDatabase | undefined} */
  #database;

  async open() {
    try {
      const opening = indexedDB.open(DATABASE, VERSION);
      opening.onupgradeneeded = () => opening.result.createObjectStore("frames");
      this.#database = await resultOf(opening);
      const store = this.#database.transaction("frames").objectStore("frames");

      this.frames = await resultOf(store.getAll());
    } catch {
      this.isStored = false;
    }
  }

  /** @param {Frame} frame */
  add(frame) {
    this.frames.push(frame);
    this.#change((store) => store.put(frame, keyOf(frame)));
    const oldest = this.frames.length > MOST_FRAMES && this.frames.find((own) => !own.presses);
    if (oldest) {
      this.hasOverflowed = true;
      this.remove([oldest]);
    }
  }

  /** @param {Frame[]} frames */
  remove(frames) {
    if (!frames.length) return;
    const gone = new Set(frames);
    this.frames = this.frames.filter((frame) => !gone.has(frame));
    this.#change((store) => {
      for (const frame of frames) store.delete(keyOf(frame));
    });
  }

  /** An end that arrives after a later watch has begun could end that one instead.
   * @param {number} beforeUs */
  takeBackEnds(beforeUs) {
    this.remove(this.frames.filter((own) => own.end_of_stream && own.device_time_us < beforeUs));
  }

  /** @param {(store: IDBObjectStore) => void} change */
  #change(change) {
    try {
      const transaction = this.#database?.transaction("frames", "readwrite");
      if (!transaction) return;
      transaction.onabort = () => {
        this.isStored = false;
      };
      change(transaction.objectStore("frames"));
      transaction.commit(); // A page that is closing would not get to it.
    } catch {
      this.isStored = false;
    }
  }
}
