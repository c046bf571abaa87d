const ISO_TIME =
  "^(\\d{4})-(\\d\\d)-(\\d\\d)[T ](\\d\\d):(\\d\\d)(?::(\\d\\d)([.,]\\d+)?)? ?(?:Z|([-+])(\\d\\d):?(\\d\\d))?$";

/** Milliseconds since 1970 UTC, or undefined for a day or an hour that does not exist. `month` counts from 1. */
export function utcMsOf(
  year: number,
  month: number,
  day: number,
  hour: number,
  minute: number,
  second: number,
): number | undefined {
  if (month < 1 || month > 12 || hour > 23 || minute > 59 || second > 59) return undefined;
  const utcMs = Date.UTC(year, month - 1, day, hour, minute, second);
  return new Date(utcMs).getUTCDate() === day ? utcMs : undefined;
}

/** RFC 3339, with any number of decimals. Unlike Date.parse, it takes a time without a zone as UTC. */
export function parseIsoTime(text: string): number | undefined {
  const parts = new RegExp(ISO_TIME, "i").exec(text.trim());
  if (!parts || +parts[1] < 1970) return undefined;
  const utcMs = utcMsOf(+parts[1], +parts[2], +parts[3], +parts[4], +parts[5], +(parts[6] ?? 0));
  if (utcMs === undefined) return undefined;
  const zoneMinutes = parts[8] ? (parts[8] === "-" ? -1 : 1) * (60 * +parts[9] + +parts[10]) : 0;
  return utcMs + +(parts[7] ?? ".").slice(1, 4).padEnd(3, "0") - zoneMinutes * 60_000;
}
