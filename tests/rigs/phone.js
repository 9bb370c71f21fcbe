// Stands in for a phone's hardware: scripted movement, a motor that shakes it, and a Polar H10.
// phone_rig.py runs it before the page's own scripts, and steers it through `window.rig`.

(() => {
  const [MOTION_HZ, ECG_HZ, ECG_PACKET, G_M_S2] = [50, 130.16, 73, 9.80665];
  const STOPPED_MS = 5000;
  const [trueNow, every] = [Date.now, setInterval];
  let heldMs = 0;
  let aheadMs = Number(sessionStorage.getItem("aheadMs"));
  Date.now = () => heldMs || trueNow() + aheadMs;

  /** @type {any} */
  const rig = { shakes: 0, shakesUntilMs: 0, tones: 0, connections: 0, ecgUv: [0] };

  /** Move the clock while the page does not run. Gives the new time in seconds. */
  rig.skip = (/** @type {number} */ seconds) => {
    aheadMs += 1000 * seconds;
    sessionStorage.setItem("aheadMs", String(aheadMs));
    return Date.now() / 1000;
  };

  /** @type {{samples: number[][], loopFrom: number, fromMs: number, sent: number} | null} */
  let movement = null;
  let feltMs = 0;

  /** Play samples in g from now on, and then repeat the last `loop` of them. */
  rig.move = (/** @type {number[][]} */ samples, /** @type {number} */ loop) => {
    feel();
    movement = { samples, loopFrom: samples.length - loop, fromMs: Date.now(), sent: 0 };
  };

  rig.rest = () => {
    movement = null;
  };

  /** Each sample comes with the clock held at its own time, so a busy machine bends no fall. */
  function feel() {
    const [untilMs, wasHeldMs] = [Date.now(), heldMs];
    const isStopped = untilMs - feltMs > STOPPED_MS;
    feltMs = untilMs;
    while (movement) {
      const { samples, loopFrom, fromMs, sent } = movement;
      heldMs = fromMs + (sent * 1000) / MOTION_HZ;
      if (heldMs > untilMs) break;
      movement.sent++;
      if (isStopped) continue;
      const at =
        sent < loopFrom ? sent : loopFrom + ((sent - loopFrom) % (samples.length - loopFrom));
      const isShaken = heldMs >= rig.shakesFromMs && heldMs < rig.shakesUntilMs;
      const [x, y, z] = samples[at].map((g) => G_M_S2 * (g + (isShaken ? Math.sin(sent) / 2 : 0)));
      const event = new DeviceMotionEvent("devicemotion", {
        accelerationIncludingGravity: { x, y, z },
      });
      Object.defineProperty(event, "timeStamp", { value: Infinity });
      dispatchEvent(event);
    }
    heldMs = wasHeldMs;
  }
  Object.assign(window, {
    setInterval: (/** @type {() => void} */ work, /** @type {number} */ everyMs) =>
      every(() => {
        feel();
        work();
      }, everyMs),
  });
  addEventListener(
    "devicemotion",
    (event) => movement && event.isTrusted && event.stopImmediatePropagation(),
  );

  /** Put the clock forward at once, and let the page live through that time. Gives its start. */
  rig.hurry = (/** @type {number} */ seconds) => {
    const fromMs = Date.now();
    for (heldMs = fromMs; heldMs <= fromMs + 1000 * seconds; heldMs += 500) {
      feel();
      document.dispatchEvent(new Event("visibilitychange"));
    }
    heldMs = 0;
    rig.skip(seconds);
    return Math.ceil(fromMs / 1000);
  };

  /** A read waits for all earlier writes. */
  rig.stored = () =>
    new Promise((resolve) => {
      const opening = indexedDB.open("buddyline-phone");
      opening.onsuccess = () => {
        opening.result.transaction("frames").objectStore("frames").count().onsuccess = resolve;
      };
    }).then(() => null);

  const { request } = WakeLock.prototype;
  WakeLock.prototype.request = async function (type) {
    rig.wakeLock = await request.call(this, type);
    return rig.wakeLock;
  };

  navigator.vibrate = (forMs) => {
    feel();
    Object.assign(rig, { shakesFromMs: Date.now(), shakesUntilMs: Date.now() + Number(forMs) });
    return ++rig.shakes > 0;
  };
  const { start } = OscillatorNode.prototype;
  OscillatorNode.prototype.start = function (atS) {
    rig.tones++;
    start.call(this, atS);
  };

  class Characteristic extends EventTarget {
    isNotifying = false;
    value = new DataView(new ArrayBuffer(0));
    async startNotifications() {
      this.isNotifying = true;
    }
    /** @param {Uint8Array<ArrayBuffer>} bytes */
    notify(bytes) {
      this.value = new DataView(bytes.buffer);
      if (this.isNotifying) this.dispatchEvent(new Event("characteristicvaluechanged"));
    }
  }

  /** @type {ReturnType<typeof setInterval>[]} */
  let streams = [];

  /** @param {Characteristic} data */
  function streamEcg(data) {
    const fromMs = Date.now();
    let sent = 0;
    return setInterval(() => {
      while (((sent + ECG_PACKET) * 1000) / ECG_HZ <= Date.now() - fromMs) {
        const bytes = new Uint8Array(10 + 3 * ECG_PACKET);
        for (let n = 0; n < ECG_PACKET; n++) {
          const uv = rig.ecgUv[sent++ % rig.ecgUv.length];
          bytes.set([uv, uv >> 8, uv >> 16], 10 + 3 * n);
        }
        const stampNs = 599_616_000_000_000_000n + BigInt(Math.round((sent * 1e9) / ECG_HZ));
        new DataView(bytes.buffer).setBigUint64(1, stampNs, true);
        data.notify(bytes);
      }
    }, 100);
  }

  async function connect() {
    rig.connections++;
    const [rate, data] = [new Characteristic(), new Characteristic()];
    const control = Object.assign(new Characteristic(), {
      readValue: async () => new DataView(Uint8Array.of(0x0f, 0b101).buffer),
      writeValueWithResponse: async (/** @type {Uint8Array} */ command) => {
        if (command.join() === "2,0,0,1,130,0,1,1,14,0") streams.push(streamEcg(data));
      },
    });
    streams.push(setInterval(() => rate.notify(Uint8Array.of(0x10, 60, 0, 4)), 1000));
    /** @type {Record<string, Characteristic>} */
    const found = { heart_ra: rate, fb005c81: control, fb005c82: data };
    const service = {
      getCharacteristic: async (/** @type {string} */ id) => found[id.slice(0, 8)],
    };
    return { getPrimaryService: async () => service };
  }

  rig.loseStrap = () => {
    const wasConnected = streams.length > 0;
    for (const stream of streams) clearInterval(stream);
    streams = [];
    if (wasConnected) strap.dispatchEvent(new Event("gattserverdisconnected"));
  };
  const strap = Object.assign(new EventTarget(), {
    id: "h10",
    name: "Polar H10 1234ABCD",
    gatt: { connect, disconnect: rig.loseStrap },
  });
  const bluetooth = { requestDevice: async () => strap };
  Object.defineProperty(navigator, "bluetooth", { get: () => bluetooth });
  Object.assign(window, { rig });
})();
