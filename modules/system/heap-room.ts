/** A full heap restarts a board, so work that takes much of it asks first. */
import type { System } from "../platform.js";
import { Refusal } from "./errors.js";

/** For the polls, events and short requests that go on meanwhile. */
const RESERVE_BYTES = 8 * 1024;
/** A shortfall within this may pass, as those end. */
const PASSING_BYTES = 12 * 1024;

function shortfall(system: System, neededBytes: number): number {
  const { heapUsedBytes, heapLimitBytes = Infinity } = system.memory();
  return heapUsedBytes + neededBytes + RESERVE_BYTES - heapLimitBytes;
}

/** Throws a Refusal, which starts with `what`, unless the heap can take so many bytes more. */
export function requireHeapRoom(system: System, neededBytes: number, what: string): void {
  if (shortfall(system, neededBytes) <= 0) return;
  system.collectGarbage?.();
  const missingBytes = shortfall(system, neededBytes);
  if (missingBytes <= 0) return;
  const cause = `${what} needs ${Math.ceil(missingBytes / 1024)} KB more memory than is free`;
  if (missingBytes > PASSING_BYTES) throw new Refusal(cause, 413);
  throw new Refusal(`${cause} just now; try again, or with fewer clients connected`, 503);
}
