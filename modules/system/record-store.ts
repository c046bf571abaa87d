/**
 * One JSON value in a pair of flash areas. A save never touches the area that holds the current value, and a copy
 * counts only if its checksum holds, so a power cut at any byte leaves the old value or the new, whole.
 *
 * A copy is "F485", then format, sequence and length (32 bits each, big-endian), the SHA-256 of those 16 bytes and the
 * payload, and the payload. That envelope is fixed for good; `format` says how to read the payload (1: UTF-8 JSON).
 */
import { sameBytes } from "../bytes/compare.js";
import { decodeUtf8, encodeUtf8 } from "../bytes/text.js";
import type { Platform, RecordName, StorageArea } from "../platform.js";
import { messageOf, Refusal } from "./errors.js";

const MAGIC = 0x46343835;
const FORMAT = 1;
const FORMAT_AT = 4;
const SEQUENCE_AT = 8;
const LENGTH_AT = 12;
const CHECKSUM_AT = 16;
const HEADER_BYTES = 48;
const SECTOR_BYTES = 4096;
const READ_BYTES_MAX = 1024;

type Side = 0 | 1;

interface Copy {
  readonly side: Side;
  readonly format: number;
  readonly sequence: number;
  readonly length: number;
}

const isReadable = (copy: Copy): boolean => copy.format <= FORMAT;
const otherSide = (side: Side): Side => (side === 0 ? 1 : 0);

export class RecordStore {
  readonly #platform: Pick<Platform, "storage" | "crypto">;
  readonly #name: RecordName;

  constructor(platform: Pick<Platform, "storage" | "crypto">, name: RecordName) {
    this.#platform = platform;
    this.#name = name;
  }

  /** The latest value that this firmware can read, or undefined. It never writes. */
  load(): unknown {
    const copy = this.#wholeCopies().find(isReadable);
    if (!copy) return undefined;
    const payload = new Uint8Array(copy.length);
    this.#area(copy.side).read(HEADER_BYTES, payload);
    return JSON.parse(decodeUtf8(payload) ?? "");
  }

  /** True if later firmware has stored a value that `load` passes over. Then save only when the user asks for it. */
  hasNewerFormat(): boolean {
    const copies = this.#wholeCopies();
    return copies.length > 0 && !isReadable(copies[0]);
  }

  /** Throws a Refusal, and keeps the old value, if the new one is too large or the flash does not take it. */
  save(value: unknown): void {
    const payload = encodeUtf8(JSON.stringify(value));
    const copies = this.#wholeCopies();
    const kept = copies.find(isReadable) ?? copies.at(0);
    const side = kept ? otherSide(kept.side) : 0;
    const area = this.#area(side);
    const room = area.sizeBytes - HEADER_BYTES;
    if (payload.length > room) {
      throw new Refusal(`too large to store: the ${this.#name} record takes ${payload.length} bytes of ${room}`, 413);
    }
    const sequence = (copies.at(0)?.sequence ?? 0) + 1;
    try {
      area.erase(0, Math.ceil((HEADER_BYTES + payload.length) / SECTOR_BYTES) * SECTOR_BYTES);
      area.write(HEADER_BYTES, payload);
      area.write(0, this.#headerFor(payload, sequence));
      if (this.#inspect(side)?.sequence !== sequence) throw new Error("it reads back wrong");
    } catch (error) {
      throw new Refusal(`could not store the ${this.#name} record: ${messageOf(error)}`, 500);
    }
  }

  /** Wipes both copies, the current one last, so that a power cut cannot bring back an earlier value. */
  erase(): void {
    const current = this.#wholeCopies().at(0)?.side ?? 0;
    for (const side of [otherSide(current), current]) {
      const area = this.#area(side);
      area.erase(0, area.sizeBytes);
    }
  }

  #area(side: Side): StorageArea {
    return this.#platform.storage.area(this.#name, side);
  }

  #headerFor(payload: Uint8Array, sequence: number): Uint8Array {
    const header = new Uint8Array(HEADER_BYTES);
    const view = new DataView(header.buffer);
    view.setUint32(0, MAGIC);
    view.setUint32(FORMAT_AT, FORMAT);
    view.setUint32(SEQUENCE_AT, sequence);
    view.setUint32(LENGTH_AT, payload.length);
    const hash = this.#platform.crypto.sha256();
    hash.update(header.subarray(0, CHECKSUM_AT));
    hash.update(payload);
    header.set(hash.digest(), CHECKSUM_AT);
    return header;
  }

  /** Newest first. */
  #wholeCopies(): Copy[] {
    return [this.#inspect(0), this.#inspect(1)]
      .filter((copy) => copy !== undefined)
      .sort((left, right) => right.sequence - left.sequence);
  }

  #inspect(side: Side): Copy | undefined {
    const area = this.#area(side);
    const header = new Uint8Array(HEADER_BYTES);
    area.read(0, header);
    const view = new DataView(header.buffer);
    const length = view.getUint32(LENGTH_AT);
    if (view.getUint32(0) !== MAGIC || length > area.sizeBytes - HEADER_BYTES) return undefined;
    if (!sameBytes(this.#checksumOf(area, header, length), header.subarray(CHECKSUM_AT))) return undefined;
    return { side, format: view.getUint32(FORMAT_AT), sequence: view.getUint32(SEQUENCE_AT), length };
  }

  #checksumOf(area: StorageArea, header: Uint8Array, length: number): Uint8Array {
    const buffer = new Uint8Array(Math.min(length, READ_BYTES_MAX));
    const hash = this.#platform.crypto.sha256();
    try {
      hash.update(header.subarray(0, CHECKSUM_AT));
      for (let at = 0; at < length; at += buffer.length) {
        const piece = buffer.subarray(0, length - at);
        area.read(HEADER_BYTES + at, piece);
        hash.update(piece);
      }
    } catch (error) {
      hash.digest();
      throw error;
    }
    return hash.digest();
  }
}
