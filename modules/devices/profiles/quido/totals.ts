/** Totals that only grow, from counters that wrap, are cleared, and start again with their device. */
import type { DeviceContext } from "../../format/profile.js";

/** Without a run time to go by, a wrap is believed only this close to the top, as a part of the range. */
const NEAR_THE_TOP = 1 / 16;
/** Inputs are sampled once a millisecond. */
const COUNTS_PER_MS_MAX = 1;

/** Per counter: its last count, then what its total has beyond that. */
function tableOf({ state }: DeviceContext, counter: number): Float64Array {
  const table = state.totals as Float64Array | undefined;
  if (table && table.length >= 2 * counter) return table;
  const grown = new Float64Array(2 * counter);
  if (table) grown.set(table);
  return (state.totals = grown);
}

export function lastCountOf(device: DeviceContext, counter: number): number {
  return tableOf(device, counter)[2 * counter - 2];
}

/** The device has taken `amount` off a counter, or all of it. Its total stays. */
export function noteSubtracted(device: DeviceContext, counter: number, amount = lastCountOf(device, counter)): void {
  const table = tableOf(device, counter);
  table[2 * counter - 2] -= amount;
  table[2 * counter - 1] += amount;
}

export function noteAllCleared(device: DeviceContext): void {
  const table = tableOf(device, 0);
  for (let at = 0; at < table.length; at += 2) {
    table[at + 1] += table[at];
    table[at] = 0;
  }
}

/** The longest step across the top that passes for a wrap. Any other fall is a restart, or another master's clearing. */
export function wrapStepMax({ config }: DeviceContext, range: number, mayHaveRestarted: boolean): number {
  if (!mayHaveRestarted) return range / 2;
  return Math.min(range / 2, Math.max(range * NEAR_THE_TOP, config.pollMs * config.offlineAfter * COUNTS_PER_MS_MAX));
}

export function hasWrapped(last: number, count: number, range: number, stepMax: number): boolean {
  return count < last && range - last + count <= stepMax;
}

/** Takes a new count, and returns the total. */
export function advance(device: DeviceContext, counter: number, count: number, range: number, stepMax: number): number {
  const table = tableOf(device, counter);
  const at = 2 * counter - 2;
  if (count < table[at]) table[at + 1] += hasWrapped(table[at], count, range, stepMax) ? range : table[at];
  table[at] = count;
  return count + table[at + 1];
}
