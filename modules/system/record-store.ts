/**
 * One JSON value in a pair of flash areas. A save never touches the area that holds the current value, and a copy
 * counts only if its checksum holds, so a power cut at any byte leaves the old value or the new, whole.
 *
 * A copy is "F485", then format, sequence and length (32 bits each, big-endian), the SHA-256 of those 16 bytes and the
 * payload, and the payload. That envelope is fixed for good; `format` says how to read the payload (1: UTF-8 JSON).
 */
import { sameBytes } from "../bytes/compare.js";
import { encodeUtf8 } from "../bytes/text.js";
import type { Platform, RecordName, StorageArea } from "../platform.js";
import { messageOf, Refusal } from "./errors.js";
import { decodeUtf8InSteps } from "./json-text.js";
import { atOnce, type Turns } from "./turns.js";

const MAGIC = 0x46343835;
const FORMAT = 1;
const FORMAT_AT = 4;
const SEQUENCE_AT = 8;
const LENGTH_AT = 12;
const CHECKSUM_AT = 16;
const HEADER_BYTES = 48;
const SECTOR_BYTES = 4096;
const READ_BYTES_MAX = 1024;
const PIECE_CHARS = 1024;

type Side = 0 | 1;
/** Gives each piece of a payload to `use`, as often as it is asked. */
type Payload = (use: (piece: Uint8Array) => void) => void;

interface Copy {
  readonly side: Side;
  readonly format: number;
  readonly sequence: number;
  readonly length: number;
}

const isReadable = (copy: Copy): boolean => copy.format <= FORMAT;
const otherSide = (side: Side): Side => (side === 0 ? 1 : 0);

/** As UTF-8, without a second copy of the whole. A surrogate pair stays in one piece. */
function forEachPiece(text: string, use: (piece: Uint8Array) => void): void {
  for (let at = 0; at < text.length;) {
    const end = at + PIECE_CHARS + (text.charCodeAt(at + PIECE_CHARS - 1) >> 10 === 0xd800 >> 10 ? 1 : 0);
    use(encodeUtf8(text.slice(at, end)));
    at = end;
  }
}

export class RecordStore {
  readonly #platform: Pick<Platform, "storage" | "crypto">;
  readonly #name: RecordName;

  constructor(platform: Pick<Platform, "storage" | "crypto">, name: RecordName) {
    this.#platform = platform;
    this.#name = name;
  }

  /** The latest value that this firmware can read, or undefined. It never writes. */
  load(): unknown {
    return atOnce(this.loadInTurns());
  }

  *loadInTurns(): Turns<unknown> {
    const copy = this.wholeCopies().find(isReadable);
    return copy && JSON.parse((yield* decodeUtf8InSteps(this.payloadOf(copy)))?.join("") ?? "");
  }

  /** True if later firmware has stored a value that `load` passes over. Then save only when the user asks for it. */
  hasNewerFormat(): boolean {
    const copies = this.wholeCopies();
    return copies.length > 0 && !isReadable(copies[0]);
  }

  /** Throws a Refusal, and keeps the old value, if the new one is too large or the flash does not take it. */
  save(value: unknown): void {
    const text = JSON.stringify(value);
    this.write((use) => forEachPiece(text, use));
  }

  /** As `save`, for a value that is UTF-8 JSON already. */
  saveEncoded(pieces: readonly Uint8Array[]): void {
    this.write((use) => pieces.forEach(use));
  }

  /** Wipes both copies, the current one last, so that a power cut cannot bring back an earlier value. */
  erase(): void {
    const current = this.wholeCopies().at(0)?.side ?? 0;
    for (const side of [otherSide(current), current]) {
      const area = this.area(side);
      area.erase(0, area.sizeBytes);
    }
  }

  private write(payload: Payload): void {
    let length = 0;
    payload((piece) => (length += piece.length));
    const copies = this.wholeCopies();
    const kept = copies.find(isReadable) ?? copies.at(0);
    const side = kept ? otherSide(kept.side) : 0;
    const area = this.area(side);
    const room = area.sizeBytes - HEADER_BYTES;
    if (length > room) {
      throw new Refusal(`too large to store: the ${this.#name} record takes ${length} bytes of ${room}`, 413);
    }
    const sequence = (copies.at(0)?.sequence ?? 0) + 1;
    try {
      area.erase(0, Math.ceil((HEADER_BYTES + length) / SECTOR_BYTES) * SECTOR_BYTES);
      let at = HEADER_BYTES;
      payload((piece) => area.write((at += piece.length) - piece.length, piece));
      area.write(0, this.headerFor(payload, length, sequence));
      if (this.inspect(side)?.sequence !== sequence) throw new Error("it reads back wrong");
    } catch (error) {
      throw new Refusal(`could not store the ${this.#name} record: ${messageOf(error)}`, 500);
    }
  }

  private payloadOf({ side, length }: Copy): Uint8Array {
    const payload = new Uint8Array(length);
    this.area(side).read(HEADER_BYTES, payload);
    return payload;
  }

  private area(side: Side): StorageArea {
    return this.#platform.storage.area(this.#name, side);
  }

  private headerFor(payload: Payload, length: number, sequence: number): Uint8Array {
    const header = new Uint8Array(HEADER_BYTES);
    const view = new DataView(header.buffer);
    view.setUint32(0, MAGIC);
    view.setUint32(FORMAT_AT, FORMAT);
    view.setUint32(SEQUENCE_AT, sequence);
    view.setUint32(LENGTH_AT, length);
    const hash = this.#platform.crypto.sha256();
    hash.update(header.subarray(0, CHECKSUM_AT));
    payload((piece) => hash.update(piece));
    header.set(hash.digest(), CHECKSUM_AT);
    return header;
  }

  /** Newest first. */
  private wholeCopies(): Copy[] {
    return [this.inspect(0), this.inspect(1)]
      .filter((copy) => copy !== undefined)
      .sort((left, right) => right.sequence - left.sequence);
  }

  private inspect(side: Side): Copy | undefined {
    const area = this.area(side);
    const header = new Uint8Array(HEADER_BYTES);
    area.read(0, header);
    const view = new DataView(header.buffer);
    const length = view.getUint32(LENGTH_AT);
    if (view.getUint32(0) !== MAGIC || length > area.sizeBytes - HEADER_BYTES) return undefined;
    if (!sameBytes(this.checksumOf(area, header, length), header.subarray(CHECKSUM_AT))) return undefined;
    return { side, format: view.getUint32(FORMAT_AT), sequence: view.getUint32(SEQUENCE_AT), length };
  }

  private checksumOf(area: StorageArea, header: Uint8Array, length: number): Uint8Array {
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
