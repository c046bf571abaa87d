/** The rules of `StorageArea` that anything standing in for flash must keep. Free of Node. */
import type { RecordName } from "../../modules/platform.js";

export const ERASED = 0xff;
export const SECTOR_BYTES = 4096;

export function areaBytesOf(record: RecordName): number {
  return record === "config" ? 64 * 1024 : 8 * 1024;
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
