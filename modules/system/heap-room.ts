/** A full heap restarts a board, so work that takes much of it asks first. */
import type { System } from "../platform.js";
import { Refusal } from "./errors.js";

/** For the polls, events and short requests that go on meanwhile. */
const RESERVE_BYTES = 11 * 1024;
/** Short requests may take this much of it, and leave the rest to the polls. */
const REQUESTS_SHARE_BYTES = 4 * 1024;
/** A shortfall within this may pass, as those end and clients leave. */
const PASSING_BYTES = 24 * 1024;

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

/** Throws a 503 while the heap is nearly full. A host that cannot tell garbage from live data lets all pass. */
export function requireRoomForRequest(system: System): void {
  if (system.collectGarbage) requireHeapRoom(system, -REQUESTS_SHARE_BYTES, "this request");
}
