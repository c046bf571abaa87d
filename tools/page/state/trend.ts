/** The last minutes of a number. They are kept in the browser alone. */
export const TREND_MS = 5 * 60_000;
const SAMPLE_MS = 500;
/** A longer silence means that the page was not looking, and is drawn as a gap. */
const GAP_MS = 20_000;

/** Null where there was no good reading. */
export type Sample = [atMs: number, value: number | null];

export function addSample(samples: Sample[], value: number | null, nowMs = Date.now()): void {
  const last = samples.at(-1);
  if (last && nowMs - last[0] > GAP_MS) samples.push([last[0], null]);
  if (last && nowMs - last[0] < SAMPLE_MS) last[1] = value;
  else samples.push([nowMs, value]);
  while (samples[0][0] < nowMs - TREND_MS) samples.shift();
}
