import type { Bus } from "../../bus/bus.js";
import type { Platform } from "../../platform.js";
import { PDU_BYTES_MAX, READ_INPUT_REGISTERS } from "../../protocols/modbus/pdu.js";
import type { BusProtocol } from "../../protocols/protocol.js";

/** One read, and its latest answer at `ReadCache.bytes[start, end)`. */
export class CacheEntry {
  bus: Bus | undefined = undefined;
  /** Unit, function and count. It and `first` stay within 31 bits, which XS keeps as integers. */
  key = -1;
  first = 0;
  readonly start: number;
  end: number;
  /** The read is queued or on the wire, and others may wait for it. */
  fetching = false;
  expiresAtMs = -Infinity;
  /** Taken before the read was submitted, so a write on either side of it voids the answer. */
  writeCount = 0;

  constructor(start: number) {
    this.start = this.end = start;
  }
}

/** Recent answers to plain reads. All its memory is taken at the start. */
export class ReadCache {
  readonly bytes: Uint8Array;
  /** Answered from the cache. */
  hits = 0;
  /** Answered by another client's transaction, which was under way. */
  shared = 0;
  readonly #entries: CacheEntry[] = [];
  readonly #platform: Platform;
  readonly #protocol: BusProtocol;
  readonly #ageMs: number;

  constructor(platform: Platform, protocol: BusProtocol, entryCount: number, ageMs: number) {
    this.bytes = new Uint8Array(entryCount * PDU_BYTES_MAX);
    for (let index = 0; index < entryCount; index++) this.#entries.push(new CacheEntry(index * PDU_BYTES_MAX));
    this.#platform = platform;
    this.#protocol = protocol;
    this.#ageMs = ageMs;
  }

  /**
   * The entry for the request whose unit is at `at`, in place of the stalest if it had none. Undefined if the request
   * is no plain read, or if every entry is being fetched.
   */
  entryFor(bus: Bus, request: Uint8Array, at: number): CacheEntry | undefined {
    const code = request[at + 1];
    // Functions 01 to 04 are the plain reads, whose whole request is a start and a count.
    if (code > READ_INPUT_REGISTERS) return undefined;
    const key = (request[at] << 20) | (code << 16) | (request[at + 4] << 8) | request[at + 5];
    const first = (request[at + 2] << 8) | request[at + 3];
    const entries = this.#entries;
    let stalest: CacheEntry | undefined;
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index];
      if (entry.key === key && entry.first === first && entry.bus === bus) return entry;
      if (!entry.fetching && (stalest === undefined || entry.expiresAtMs < stalest.expiresAtMs)) stalest = entry;
    }
    if (stalest === undefined) return undefined;
    stalest.bus = bus;
    stalest.key = key;
    stalest.first = first;
    stalest.expiresAtMs = -Infinity;
    return stalest;
  }

  isFresh(entry: CacheEntry, bus: Bus, unit: number): boolean {
    return this.#platform.nowMs() < entry.expiresAtMs && entry.writeCount === bus.writeCount(this.#protocol, unit);
  }

  beginFetch(entry: CacheEntry, bus: Bus, unit: number): void {
    entry.fetching = true;
    entry.expiresAtMs = -Infinity;
    entry.writeCount = bus.writeCount(this.#protocol, unit);
  }

  store(entry: CacheEntry, pdu: Uint8Array, start: number, end: number): void {
    if (end - start > PDU_BYTES_MAX) return;
    this.#platform.copyBytes(this.bytes, entry.start, pdu, start, end);
    entry.end = entry.start + end - start;
    entry.expiresAtMs = this.#platform.nowMs() + this.#ageMs;
  }
}
