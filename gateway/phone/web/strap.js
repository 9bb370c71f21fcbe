// Keeps a Bluetooth heart-rate strap connected during a watch.

import { Heart } from "./heart.js";
import { nowMs, save, saved } from "./saved.js";

/** Polar Measurement Data, through which an H10 gives its ECG. */
const PMD = "fb005c80-02e7-f387-1cad-8acd2d8df0c8";
const PMD_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8";
const PMD_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8";
/** Start, ECG, one rate of 130 Hz, one resolution of 14 bits. */
const START_ECG = Uint8Array.of(2, 0, 0, 1, 130, 0, 1, 1, 14, 0);
const [OFFERS_ECG, OFFERS_PULSE_WAVE] = [1, 2];
const OPTICAL = /^Polar (Sense|OH1)/;
const SILENT_MS = 10_000;
const CONNECT_MS = 20_000;
const RETRY_MS = 2000;

/** TypeScript has no types for Web Bluetooth. @type {any} */
const bluetooth = /** @type {any} */ (navigator).bluetooth;

export class Strap {
  static isPossible = Boolean(bluetooth);
  heart = new Heart();
  /** Why the last strap was not taken. */
  refusal = "";
  /** @type {any} */
  #device = null;
  #isWanted = false;
  #listening = new AbortController();
  #heardMs = -Infinity;
  #ecgMs = -Infinity;
  #retryMs = 0;

  /** @param {() => void} onPacket Packets also come while a hidden page's timers are slowed. */
  constructor(onPacket) {
    this.onPacket = onPacket;
  }

  get isChosen() {
    return Boolean(this.#device);
  }

  get isHeard() {
    return Date.now() - this.#heardMs < SILENT_MS / 2;
  }

  get hasEcg() {
    return Date.now() - this.#ecgMs < SILENT_MS / 2;
  }

  /** Show the browser's list. It must be called during a tap. */
  async choose() {
    const wanted = { filters: [{ services: ["heart_rate"] }], optionalServices: [PMD] };
    this.refusal = "";
    try {
      this.#use(await bluetooth.requestDevice(wanted));
    } catch (error) {
      const { name, message } = /** @type {Error} */ (error);
      if (name !== "NotFoundError" || !/cancel/i.test(message)) this.refusal = message;
    }
  }

  /** Find the last strap again after a reload, which only some browsers can. */
  async recall() {
    const known = (await bluetooth?.getDevices?.().catch(() => [])) ?? [];
    const device = known.find((/** @type {{id: string}} */ own) => own.id === saved.strap?.id);
    if (device) this.#use(device);
  }

  forget() {
    this.#use(null);
  }

  /** Call it often. A strap that is connected and silent is connected anew.
   * @param {boolean} isWanted */
  tend(isWanted) {
    if (this.#isWanted && !isWanted) this.#drop();
    this.#isWanted = isWanted;
    if (!isWanted || !this.#device || Date.now() < this.#retryMs) return;
    const ecgHasStopped = this.#ecgMs > 0 && Date.now() - this.#ecgMs > SILENT_MS;
    if (Date.now() - this.#heardMs < SILENT_MS && !ecgHasStopped) return;
    this.#drop();
    this.#retryMs = Date.now() + CONNECT_MS;
    const { signal } = this.#listening;
    this.#connect(this.#device, signal).catch(() => signal.aborted || this.#lose());
  }

  /** @param {any} device */
  #use(device) {
    this.#drop();
    this.#device = device;
    saved.strap = device && { id: device.id, name: device.name ?? "The strap" };
    save();
    if (OPTICAL.test(device?.name)) this.#refuseOptical();
  }

  #refuseOptical() {
    this.forget();
    this.refusal = "This optical sensor reports a pulse even on a table. Use a chest strap.";
  }

  #drop() {
    this.#listening.abort();
    this.#listening = new AbortController();
    this.#heardMs = this.#ecgMs = -Infinity;
    this.#retryMs = 0;
    this.#device?.gatt.disconnect();
  }

  #lose() {
    this.#drop();
    this.#retryMs = Date.now() + RETRY_MS;
  }

  /** @param {any} device @param {AbortSignal} signal */
  async #connect(device, signal) {
    /** @param {any} source @param {(packet: DataView, arrivedS: number) => void} take */
    const listen = (source, take) => {
      const hear = () => {
        take(source.value, nowMs() / 1000);
        this.onPacket();
      };
      source.addEventListener("characteristicvaluechanged", hear, { signal });
      return source.startNotifications();
    };
    const server = await device.gatt.connect();
    device.addEventListener("gattserverdisconnected", () => this.#lose(), { signal });
    const pmd = await server.getPrimaryService(PMD).catch(() => null);
    const control = await pmd?.getCharacteristic(PMD_CONTROL).catch(() => null);
    const offered = (await control?.readValue().catch(() => null))?.getUint8(1) ?? 0;
    if (offered & OFFERS_PULSE_WAVE && !signal.aborted) return this.#refuseOptical();
    const service = await server.getPrimaryService("heart_rate");
    await listen(await service.getCharacteristic("heart_rate_measurement"), (packet, arrivedS) => {
      this.#heardMs = Date.now();
      this.heart.addMeasurement(packet, arrivedS);
    });
    if (!(offered & OFFERS_ECG)) return;
    try {
      await control.startNotifications();
      await listen(await pmd.getCharacteristic(PMD_DATA), (packet, arrivedS) => {
        this.#ecgMs = Date.now();
        this.heart.addEcg(packet, arrivedS);
      });
      await control.writeValueWithResponse(START_ECG);
    } catch {
      // Another app may have the ECG. The heart rate goes on, and the page says that there is none.
    }
  }
}
