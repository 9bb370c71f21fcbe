// Shows a secret that cannot be shown again.

import { ask, button, field, h } from "../dom.js";

/** @param {string} title @param {string} token @param {string} where Whither to copy it. */
export function showToken(title, token, where) {
  const text = h("input.token", { readOnly: true, value: token, onfocus: () => text.select() });
  const outcome = h("span.soft", { role: "status" });
  const copy = button("Copy", async () => {
    outcome.textContent = (await copied(text)) ? "Copied." : "Copy the selected text by hand.";
  });
  const hint = `Copy it to ${where} now. It cannot be shown again.`;
  ask(title, [field("Token", text, hint), h(".row", copy, outcome)], "Done");
}

/** A page that came without HTTPS has no clipboard, only the old command.
 * @param {HTMLInputElement} input */
async function copied(input) {
  try {
    await navigator.clipboard.writeText(input.value);
    return true;
  } catch {
    input.focus();
    return document.execCommand("copy");
  }
}
