import { send } from "../api.js";
import { field, form, h } from "../dom.js";
import { brand } from "../shell.js";

export function signInPage(problem, onSignedIn) {
  const name = { name: "name", autocomplete: "username", autocapitalize: "off", autofocus: true };
  const password = { name: "password", type: "password", autocomplete: "current-password" };
  const fields = [
    field("Name", h("input", { ...name, required: true })),
    field("Password", h("input", { ...password, required: true })),
  ];
  const signIn = form(fields, "Sign in", async (values) => {
    await send("POST", "session", values);
    onSignedIn();
  });
  signIn.querySelector(".error").textContent = problem;
  const help = h(
    "small",
    "No account yet? On the server, run ",
    h("code", "buddyline user add"),
    ".",
  );
  return h(
    "main.sign-in",
    brand(),
    h(".card.stack", h("h1", "Sign in"), h("p.soft", "No alert shows here until you do."), signIn),
    help,
    h("small", "Buddyline is not a certified medical device."),
  );
}
