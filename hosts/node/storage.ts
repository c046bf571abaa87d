import { closeSync, constants, existsSync, fsyncSync, openSync, readFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import type { RecordName, Storage, StorageArea } from "../../modules/platform.js";
import { areaBytesOf, checkErase, checkSpan, ERASED, PC_CONFIG_BYTES } from "./flash-rules.js";

/** The areas hold password hashes and the MQTT password. */
export const OWNER_ONLY = 0o600;

/** Reads come from memory; each change is on the disk before the call returns. What a short file lacks is erased. */
class FileArea implements StorageArea {
  readonly sizeBytes: number;
  readonly #path: string | undefined;
  readonly #bytes: Uint8Array;
  #storedBytes = 0;

  constructor(sizeBytes: number, path: string | undefined) {
    this.sizeBytes = sizeBytes;
    this.#path = path;
    this.#bytes = new Uint8Array(sizeBytes).fill(ERASED);
    if (path === undefined || !existsSync(path)) return;
    const stored = readFileSync(path).subarray(0, sizeBytes);
    this.#bytes.set(stored);
    this.#storedBytes = stored.length;
  }

  read(position: number, bytes: Uint8Array): void {
    checkSpan(this.sizeBytes, position, bytes.length);
    bytes.set(this.#bytes.subarray(position, position + bytes.length));
  }

  write(position: number, bytes: Uint8Array): void {
    checkSpan(this.sizeBytes, position, bytes.length);
    if (this.#path !== undefined) this.#store(this.#path, position, bytes);
    this.#bytes.set(bytes, position);
  }

  erase(position: number, length: number): void {
    checkErase(this.sizeBytes, position, length);
    this.write(position, new Uint8Array(length).fill(ERASED));
  }

  #store(path: string, position: number, bytes: Uint8Array): void {
    // A hole in a file would read as zeros.
    const start = Math.min(position, this.#storedBytes);
    const data = Buffer.concat([this.#bytes.subarray(start, position), bytes]);
    const file = openSync(path, constants.O_WRONLY | constants.O_CREAT, OWNER_ONLY);
    try {
      for (let at = 0; at < data.length;) at += writeSync(file, data, at, data.length - at, start + at);
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
    this.#storedBytes = Math.max(this.#storedBytes, start + data.length);
  }
}

/** A file for each area in `directory`, or memory alone without one. */
export class FileStorage implements Storage {
  readonly #directory: string | undefined;
  readonly #areas = new Map<string, FileArea>();

  constructor(directory: string | undefined) {
    this.#directory = directory;
  }

  area(record: RecordName, copy: 0 | 1): StorageArea {
    const name = `${record}.${copy}`;
    const area =
      this.#areas.get(name) ??
      new FileArea(areaBytesOf(record, PC_CONFIG_BYTES), this.#directory && join(this.#directory, name));
    this.#areas.set(name, area);
    return area;
  }
}
