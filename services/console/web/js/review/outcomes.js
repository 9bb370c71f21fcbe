// What an alert turned out to be.

import { path, send } from "../api.js";
import { field, select } from "../dom.js";

export const OUTCOMES = [
  ["real", "Real"],
  ["false", "False alarm"],
  ["drill", "Drill"],
  ["equipment", "Equipment"],
];
export const UNMARKED = "unmarked";

export const outcomeField = (value = UNMARKED) =>
  field("What was it?", select([[UNMARKED, "Not known"], ...OUTCOMES], { name: "outcome", value }));

/** @param {string} wearerId @param {string} alertId @param {string} outcome */
export const giveOutcome = (wearerId, alertId, outcome, note = "") =>
  send("PUT", path`history/${wearerId}/alerts/${alertId}/outcome`, { outcome, note });
