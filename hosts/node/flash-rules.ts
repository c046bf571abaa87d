/** The rules of `StorageArea` that anything standing in for flash must keep. Free of Node. */
import type { RecordName } from "../../modules/platform.js";

export const ERASED = 0xff;
export const SECTOR_BYTES = 4096;

/** A PC may have 1,024 devices, and so needs more room for its config than a board's 64 KB. */
export const PC_CONFIG_BYTES = 2 * 1024 * 1024;

export function areaBytesOf(record: RecordName, configBytes = 64 * 1024): number {
  return record === "config" ? configBytes : 8 * 1024;
}

export function checkSpan(sizeBytes: number, position: number, length: number): void {
  if (!Number.isInteger(position) || position < 0 || length < 0 || position + length > sizeBytes) {
    throw new RangeError(`${length} bytes at ${position} do not fit in an area of ${sizeBytes}`);
  }
}

export function checkErase(sizeBytes: number, position: number, length: number): void {
  checkSpan(sizeBytes, position, length);
  if (position % SECTOR_BYTES !== 0 || length % SECTOR_BYTES !== 0) throw new RangeError("erase whole sectors only");
}
