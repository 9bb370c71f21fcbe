import { get, path, send } from "../api.js";
import { ask, button, field, h } from "../dom.js";
import { icon } from "../icons.js";
import { list } from "./list.js";

async function load() {
  const [devices, wearers] = await Promise.all([get("devices"), get("wearers")]);
  const names = new Map(wearers.map((wearer) => [wearer.id, wearer.name]));
  return devices.map((device) => ({
    ...device,
    worn_by: names.get(device.wearer_id) || device.wearer_id,
  }));
}

export const devicesTab = () =>
  list({
    load,
    titles: ["Device", "Worn by", "Token", ""],
    whenEmpty: "No device is enrolled yet.",
    row: (device, change) => [
      [device.id, device.sends_recordings && h("span.tag", "sends recordings")],
      device.worn_by ?? h("span.soft", "Spare"),
      device.revoked ? h("b", "Revoked") : "Valid",
      h(
        ".row.end",
        !device.revoked && button("Revoke", () => revoke(change, device), ".small"),
        button("New token", () => renew(change, device), ".small"),
      ),
    ],
    tools: (change) => button([icon("plus"), "Add device"], () => add(change), ".primary"),
  });

function add(change) {
  const id = field(
    "Id",
    h("input", { name: "id", required: true }),
    "Use what is written on the strap.",
  );
  change("Add a device", id, "Add", async (values) =>
    showToken(values.id, await send("POST", "devices", values)),
  );
}

function renew(change, { id }) {
  const warning = h("p", "The device cannot send until it has been given the new token.");
  change(`New token: ${id}`, warning, "Replace token", async () =>
    showToken(id, await send("POST", path`devices/${id}/token`)),
  );
}

function revoke(change, { id }) {
  const warning = h("p", "The gateway refuses its frames from now on. Do this for a lost device.");
  change(`Revoke: ${id}`, warning, "Revoke", () => send("DELETE", path`devices/${id}/token`));
}

function showToken(id, { token }) {
  const text = h("input.token", { readOnly: true, value: token, onfocus: () => text.select() });
  ask(
    `Token of ${id}`,
    field("Token", text, "Copy it to the device now. It cannot be shown again."),
    "Done",
  );
}
