// The QR code that enrols a wearer's phone, and the declaration of a lone worker.

import { get, path, send } from "./api.js";
import { ask, field, fill, h, setText, toast } from "./dom.js";
import { explain } from "./failures.js";

const POLL_MS = 1000;
const MODULE_PX = 8;

/** @param {{id: string, name: string}} wearer */
export async function showPhoneCode({ id, name }) {
  const route = path`wearers/${id}/phone-code`;
  const [code, wearers] = await Promise.all([send("POST", route), get("wearers")]);
  const endsMs = Date.now() + code.good_for_s * 1000;
  const link = h("input.token", { readOnly: true, value: code.link, onfocus: () => link.select() });
  const state = h("p", { role: "status" });
  const shown = h(".stack", qrCode(code.rows), field("Or send them this link", link));
  const wearer = wearers.find((/** @type {{id: string}} */ own) => own.id === id);
  const obstacle = code.obstacle && h("p.warning", code.obstacle);
  ask(`Phone: ${name || id}`, [obstacle, state, shown, loneWorker(wearer)], "Done");
  setText(state, `Have them scan this. It is good once, for ${code.good_for_s / 60} minutes.`);
  followCode(route, endsMs, state, shown);
}

/** Take the code off the screen once it is of no more use.
 * @param {string} route @param {number} endsMs @param {HTMLElement} state @param {HTMLElement} shown */
async function followCode(route, endsMs, state, shown) {
  let isWaiting = true;
  while (isWaiting && state.isConnected) {
    await new Promise((resume) => setTimeout(resume, POLL_MS));
    isWaiting = (await get(route).catch(() => ({ waiting: true }))).waiting;
  }
  const isUsed = Date.now() < endsMs - 2 * POLL_MS;
  setText(
    state,
    isUsed
      ? "The code has been used or replaced. Their phone shows its owner's name once it is enrolled."
      : "The code is too old. Close this, and ask for another.",
  );
  fill(shown);
}

/** @param {string[]} rows */
function qrCode(rows) {
  const size = rows.length * MODULE_PX;
  const canvas = h("canvas.qr", {
    width: size,
    height: size,
    role: "img",
    "aria-label": "QR code",
  });
  const pen = canvas.getContext("2d");
  rows.forEach((row, y) => {
    [...row].forEach((module, x) => {
      pen.fillStyle = module === "1" ? "#000" : "#fff";
      pen.fillRect(x * MODULE_PX, y * MODULE_PX, MODULE_PX, MODULE_PX);
    });
  });
  return canvas;
}

/** It is saved at once, so that closing the dialog in any way loses nothing.
 * @param {{id: string, lone_worker: boolean}} wearer */
function loneWorker({ id, lone_worker }) {
  const box = h("input", { type: "checkbox", checked: lone_worker });
  const error = h("p.error", { role: "alert" });
  box.onchange = async () => {
    const isLone = box.checked;
    setText(error, "");
    try {
      await send("PUT", path`wearers/${id}/lone-worker`, { lone_worker: isLone });
      toast(isLone ? "They are declared a lone worker." : "They need a heart sensor again.");
    } catch (failure) {
      box.checked = !isLone;
      setText(error, explain(failure));
    }
  };
  return h(
    "",
    h("label.check", box, "Lone worker, without a heart sensor"),
    h(
      "p.soft",
      "SOS, falls, stillness and being overdue still alert. A heart that stops does not.",
    ),
    error,
  );
}
