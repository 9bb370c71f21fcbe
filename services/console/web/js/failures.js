// What a user is told of an error.

/** A plain `Error` is written for users. Any other is a fault, and goes to the browser's log.
 * @param {unknown} error */
export function explain(error) {
  if (error instanceof Error && error.name === "Error") return error.message;
  reportError(error);
  return "This page has a fault. Reload it, and try again.";
}
