import { get, path, send } from "../api.js";
import { button, field, h } from "../dom.js";
import { icon } from "../icons.js";
import { teamField } from "../site.js";
import { list } from "./list.js";
import { showToken } from "./token.js";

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
    describe: (device) => ({
      "Its wearer": device.worn_by ?? "nobody",
      "Its token": device.revoked ? "revoked" : "valid",
    }),
    whenEmpty: "No device is enrolled yet.",
    row: (device, change) => [
      [device.id, device.sends_recordings && h("span.tag", "sends recordings")],
      device.worn_by ?? h("span.soft", unworn(device)),
      device.revoked ? h("b", "Revoked") : "Valid",
      h(
        ".row.end",
        !device.revoked && button("Revoke", () => revoke(change, device), ".small"),
        button("New token", () => renew(change, device), ".small"),
        button("Remove", () => remove(change, device), ".small"),
      ),
    ],
    tools: (change) => [
      button("Add site sensor", () => addSiteSensor(change)),
      button([icon("plus"), "Add device"], () => add(change), ".primary"),
    ],
  });

const unworn = ({ team }) => (team == null ? "Spare" : `Site of ${team || "those in no team"}`);

function addSiteSensor(change) {
  const content = [
    h("p", "A sensor such as a WBGT meter. Its readings count for everyone in its team."),
    field("Id", h("input", { name: "id", required: true })),
    teamField(),
  ];
  change("Add a site sensor", content, "Add", async (values) =>
    showDeviceToken(values.id, await send("POST", "devices", { team: "", ...values })),
  );
}

function add(change) {
  const id = field(
    "Id",
    h("input", { name: "id", required: true }),
    "Use what is written on the strap.",
  );
  change("Add a device", id, "Add", async (values) =>
    showDeviceToken(values.id, await send("POST", "devices", values)),
  );
}

function renew(change, device) {
  const warning = h("p", "The device cannot send until it has been given the new token.");
  const route = path`devices/${device.id}/token`;
  const submit = async (_, version) =>
    showDeviceToken(device.id, await send("POST", route, undefined, { version }));
  change(`New token: ${device.id}`, [warning, worn(device)], "Replace token", submit, device);
}

function revoke(change, device) {
  const warning = h("p", "The gateway refuses its frames from now on. Do this for a lost device.");
  const submit = (_, version) =>
    send("DELETE", path`devices/${device.id}/token`, undefined, { version });
  change(`Revoke: ${device.id}`, [warning, worn(device)], "Revoke", submit, device);
}

function remove(change, device) {
  const warning = h("p", "It is revoked and leaves the lists. What it has sent stays.");
  const submit = (_, version) => send("DELETE", path`devices/${device.id}`, undefined, { version });
  change(`Remove: ${device.id}`, [warning, worn(device)], "Remove", submit, device);
}

const worn = ({ worn_by, revoked }) =>
  worn_by && !revoked && h("p.warning", `${worn_by} has it, and will not be watched through it.`);

const showDeviceToken = (id, { token }) => showToken(`Token of ${id}`, token, "the device");
