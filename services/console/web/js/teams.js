// Case and spacing make no other team, as in the server's `team_key`.

/** By way of upper case, so that "ß" is "ss". @param {string} team */
export const teamKey = (team) =>
  team.normalize("NFKC").toLowerCase().toUpperCase().trim().replace(/\s+/g, " ");

/** Each team once, as it is first spelt. @param {string[]} teams */
export function distinctTeams(teams) {
  /** @type {Map<string, string>} */
  const spellings = new Map();
  for (const team of new Set(teams)) {
    const key = teamKey(team);
    if (key && !spellings.has(key)) spellings.set(key, team);
  }
  return [...spellings.values()];
}
