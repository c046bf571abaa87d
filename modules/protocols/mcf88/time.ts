/** The packed time of mcf88 devices: a DOS date and time in UTC, but counted from 2000. */
import { utcMsOf } from "../../system/iso-time.js";

export const YEAR_MIN = 2000;
export const YEAR_MAX = 2127;

/** Undefined if the bits are no date. */
export function unpackTime(packed: number): number | undefined {
  const year = YEAR_MIN + (packed >>> 25);
  const month = (packed >> 21) & 15;
  return utcMsOf(year, month, (packed >> 16) & 31, (packed >> 11) & 31, (packed >> 5) & 63, 2 * (packed & 31));
}

/** Rounds down to an even second. Undefined for a year that does not fit. */
export function packTime(utcMs: number): number | undefined {
  const date = new Date(utcMs);
  const year = date.getUTCFullYear();
  if (year < YEAR_MIN || year > YEAR_MAX) return undefined;
  const day = ((year - YEAR_MIN) << 9) | ((date.getUTCMonth() + 1) << 5) | date.getUTCDate();
  return day * 0x10000 + ((date.getUTCHours() << 11) | (date.getUTCMinutes() << 5) | (date.getUTCSeconds() >> 1));
}
