// An open alert, and the ways to answer it.

import { may, path, send } from "./api.js";
import { ask, button, field, h, select, toast } from "./dom.js";
import { explain } from "./failures.js";
import { duration, title, when } from "./format.js";
import { icon } from "./icons.js";
import { fleet } from "./live.js";
import { giveOutcome, outcomeField, UNMARKED } from "./review/outcomes.js";

const SHAPES = { high: "critical", medium: "high", low: "elevated" };

export const alertIcon = (priority) => icon(SHAPES[priority]);

export const command = (tile, action, body) => send("POST", path`fleet/${tile.id}/${action}`, body);

export const isEmergency = (alert) => alert.priority === "high" && alert.kind === "physiological";

export function alertView(tile, alert, otherAnswer) {
  const states = [
    `${title(alert.priority)} priority, since ${when(alert.raised_us, fleet.nowUs)}`,
    alert.buddy_id && `buddy ${fleet.nameOf(alert.buddy_id)}`,
    alert.late_s && `found in data ${duration(alert.late_s)} old`,
    alert.is_over && (tile.presence === "off" ? "the watch has ended" : "now over"),
    alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`,
    alert.attended_by && `${alert.attended_by} is with them`,
    alert.shelved_until_us && `shelved until ${when(alert.shelved_until_us, fleet.nowUs)}`,
  ];
  return h(
    `.alert.${alert.priority}${alert.sounding ? ".sounding" : ""}`,
    h(
      ".alert-text",
      h("strong", alertIcon(alert.priority), title(alert.condition)),
      h("p", withoutName(alert), " ", h("b", alert.action)),
      h("small", states.filter(Boolean).join(" · ")),
      alert.note && h("p.note", h("q", alert.note)),
    ),
    may("supervisor") && h(".row", answers(tile, alert), otherAnswer),
  );
}

function withoutName({ condition, summary }) {
  const prefix = `${title(condition)}: `;
  return summary.startsWith(prefix) ? title(summary.slice(prefix.length)) : summary;
}

export const unshelveButton = (tile, condition) =>
  button("Unshelve", () => command(tile, "unshelve", { condition }));

function answers(tile, alert) {
  if (alert.shelved_until_us) return unshelveButton(tile, alert.condition);
  const isOpen = alert.sounding || !alert.acknowledged_by;
  return [
    isOpen && button(answerTo(alert), () => acknowledge(tile, alert), ".primary"),
    !isOpen && needsCompany(alert) && button("I am with them", () => attend(tile, alert)),
    button("Shelve", () => shelve(tile, alert)),
  ];
}

const isRelease = (alert) => alert.needs_release && alert.is_over;

const answerTo = (alert) => (isRelease(alert) ? "Back to work" : "Acknowledge");

const needsCompany = (alert) =>
  !alert.is_over && alert.priority === "high" && alert.kind !== "platform" && !alert.attended_by;

const attend = (tile, { alert_id }) =>
  command(tile, "acknowledge", { alert_id, with_person: true });

const subject = (tile, alert) =>
  title(alert.condition) + (tile.presence === "platform" ? "" : `: ${tile.name}`);

function acknowledge(tile, alert) {
  const content = [
    isRelease(alert)
      ? h("p", "The alert closes, and the person is no longer told to rest. Ask how they feel.")
      : h("p", "The sound stops. The alert stays in view for as long as its cause does."),
    field("Note", h("input", { name: "note", maxLength: 1000, placeholder: "What is being done" })),
    needsCompany(alert) &&
      h(
        "label.check",
        h("input", { type: "checkbox", name: "there" }),
        "I am with them, so call nobody else",
      ),
    alert.kind !== "platform" && outcomeField(),
  ];
  const { alert_id } = alert;
  const verb = answerTo(alert);
  ask(subject(tile, alert), content, verb, async ({ note, there, outcome = UNMARKED }) => {
    await command(tile, "acknowledge", { alert_id, note, with_person: Boolean(there) });
    if (outcome === UNMARKED) return;
    giveOutcome(tile.id, alert_id, outcome).catch((error) =>
      toast(`It is acknowledged, but its outcome is not saved. ${explain(error)}`, "failed"),
    );
  });
}

function shelve(tile, alert) {
  const lengths = [5, 15, 30, 60].map((minutes) => [minutes * 60, `${minutes} minutes`]);
  const content = [
    h("p", "This one condition stays quiet for this time, and then sounds again by itself."),
    field("Why", h("input", { name: "note", maxLength: 1000, required: true })),
    field("For", select(lengths, { name: "duration_s", value: 900 })),
  ];
  ask(subject(tile, alert), content, "Shelve", ({ note, duration_s }) =>
    command(tile, "shelve", { condition: alert.condition, note, duration_s: Number(duration_s) }),
  );
}
