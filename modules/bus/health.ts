import type { BusProtocol } from "../protocols/protocol.js";

/** Modbus's 247 units and a few more. The table starts small and grows as devices are first asked. */
const DEVICES_MAX = 256;
const ROWS_PER_GROWTH = 8;
const BACKOFF_LONGEST_MS = 30_000;
/** A first pause of five timeouts leaves the others five sixths of the bus. */
const BACKOFF_FIRST_TIMEOUTS = 5;
const ADDRESSES = 0x10000;

// A device's row in `#counts`.
const MISSES = 0;
const ANSWERS = 1;
const TIMEOUTS = 2;
const DAMAGES = 3;
const LATES = 4;
const LATENCY_US = 5;
const LATENCY_MAX_US = 6;
const COUNTS = 7;

// A device's row in `#times`.
const GUARD_END_MS = 0;
const BACKOFF_END_MS = 1;
const LAST_WRITE = 2;
const TIMES = 3;

export interface DeviceHealthStatus {
  readonly family: string;
  readonly address: number;
  readonly answered: number;
  readonly timeouts: number;
  readonly damaged: number;
  readonly late: number;
  readonly missesInARow: number;
  readonly backedOff: boolean;
  /** From a request's last byte to its reply's last: a running mean, and the longest. */
  readonly latencyMs: number;
  readonly latencyMaxMs: number;
}

function grown<Table extends Int32Array | Uint32Array | Float64Array>(table: Table, rowLength: number): Table {
  const larger = new (table.constructor as new (length: number) => Table)(table.length + ROWS_PER_GROWTH * rowLength);
  larger.set(table);
  return larger;
}

/** How each device on a bus has been answering, and until when it must be left alone. */
export class DeviceHealth {
  /** From then on nothing on the bus is guarded, backed off or held, so that the usual case need not ask. */
  calmFromMs = 0;
  readonly #missesMax: number;
  readonly #families: string[] = [];
  /** 0 marks a free row. */
  #keys = new Int32Array(8);
  #counts = new Uint32Array(8 * COUNTS);
  #times = new Float64Array(8 * TIMES);
  #keyedProtocol: BusProtocol | undefined = undefined;
  #keyBase = 0;
  #writes = 0;
  /** The last write that may have reached any device, or whose row is gone. */
  #lastWriteToAll = 0;

  constructor(missesMax: number) {
    this.#missesMax = missesMax === 0 ? Infinity : missesMax;
  }

  /** Protocols of one family share the number, which is below 16 in practice. */
  familyOf(protocol: BusProtocol): number {
    const index = this.#families.indexOf(protocol.family);
    return index >= 0 ? index : this.#families.push(protocol.family) - 1;
  }

  keyOf(protocol: BusProtocol, address: number): number {
    if (protocol !== this.#keyedProtocol) {
      this.#keyedProtocol = protocol;
      this.#keyBase = (this.familyOf(protocol) + 1) * ADDRESSES;
    }
    return this.#keyBase + address;
  }

  disturbUntil(endMs: number): void {
    if (endMs > this.calmFromMs) this.calmFromMs = endMs;
  }

  /** 0 if the device may be asked now; else the end of its guard time, or Infinity while it is backed off. */
  blockedUntilMs(key: number, nowMs: number, ignoreBackoff?: boolean): number {
    const row = this.#keys.indexOf(key);
    if (row < 0) return 0;
    const times = this.#times;
    if (times[row * TIMES + BACKOFF_END_MS] > nowMs && !ignoreBackoff) return Infinity;
    const guardEndMs = times[row * TIMES + GUARD_END_MS];
    return guardEndMs > nowMs ? guardEndMs : 0;
  }

  noteAnswer(key: number, latencyMs: number, nowMs: number): void {
    let row = this.#keys.indexOf(key);
    if (row < 0) row = this.rowFor(key, nowMs);
    const counts = this.#counts;
    const at = row * COUNTS;
    const latencyUs = latencyMs > 0 ? (latencyMs * 1000) | 0 : 0;
    if (counts[at + MISSES]) counts[at + MISSES] = this.#times[row * TIMES + BACKOFF_END_MS] = 0;
    const meanUs = ++counts[at + ANSWERS] > 1 ? counts[at + LATENCY_US] : latencyUs;
    // In whole numbers, as the chip has no doubles in hardware.
    counts[at + LATENCY_US] = meanUs + ((latencyUs - meanUs) >> 3);
    if (latencyUs > counts[at + LATENCY_MAX_US]) counts[at + LATENCY_MAX_US] = latencyUs;
  }

  guard(key: number, nowMs: number, guardMs: number): void {
    const row = this.rowFor(key, nowMs);
    this.#times[row * TIMES + GUARD_END_MS] = nowMs + guardMs;
    this.disturbUntil(nowMs + guardMs);
  }

  noteMiss(key: number, damaged: boolean, timeoutMs: number, nowMs: number): void {
    const row = this.rowFor(key, nowMs);
    this.#counts[row * COUNTS + (damaged ? DAMAGES : TIMEOUTS)]++;
    const failedProbes = ++this.#counts[row * COUNTS + MISSES] - this.#missesMax;
    if (failedProbes < 0) return;
    const pauseMs = BACKOFF_FIRST_TIMEOUTS * timeoutMs * 2 ** failedProbes;
    const endMs = nowMs + Math.min(pauseMs, BACKOFF_LONGEST_MS);
    this.#times[row * TIMES + BACKOFF_END_MS] = endMs;
    this.disturbUntil(endMs);
  }

  noteLateReply(key: number): void {
    const row = this.#keys.indexOf(key);
    if (row >= 0) this.#counts[row * COUNTS + LATES]++;
  }

  /** The device spoke unasked, so it is worth asking again at once. */
  noteAlive(key: number): void {
    const row = this.#keys.indexOf(key);
    if (row >= 0) this.#times[row * TIMES + BACKOFF_END_MS] = 0;
  }

  /** What was missed over a lost link says nothing of the devices. */
  forgiveAll(): void {
    for (let row = 0; row < this.#keys.length; row++) {
      this.#counts[row * COUNTS + MISSES] = this.#times[row * TIMES + BACKOFF_END_MS] = 0;
    }
  }

  noteWrite(key: number, nowMs: number): void {
    const row = this.rowFor(key, nowMs);
    this.#times[row * TIMES + LAST_WRITE] = ++this.#writes;
  }

  noteWriteToAll(): void {
    this.#lastWriteToAll = ++this.#writes;
  }

  writeCount(key: number): number {
    const row = this.#keys.indexOf(key);
    return Math.max(this.#lastWriteToAll, row < 0 ? 0 : this.#times[row * TIMES + LAST_WRITE]);
  }

  /** Every device that has been asked in earnest, one at a time. */
  *statuses(nowMs: number): Generator<DeviceHealthStatus> {
    for (let row = 0; row < this.#keys.length; row++) {
      if (this.isGuess(row)) continue;
      const key = this.#keys[row];
      const counts = this.#counts.subarray(row * COUNTS);
      yield {
        family: this.#families[Math.floor(key / ADDRESSES) - 1],
        address: key % ADDRESSES,
        answered: counts[ANSWERS],
        timeouts: counts[TIMEOUTS],
        damaged: counts[DAMAGES],
        late: counts[LATES],
        missesInARow: counts[MISSES],
        backedOff: this.#times[row * TIMES + BACKOFF_END_MS] > nowMs,
        latencyMs: counts[LATENCY_US] / 1000,
        latencyMaxMs: counts[LATENCY_MAX_US] / 1000,
      };
    }
  }

  private isGuess(row: number): boolean {
    const at = row * COUNTS;
    return this.#counts[at + ANSWERS] + this.#counts[at + TIMEOUTS] + this.#counts[at + DAMAGES] === 0;
  }

  private rowFor(key: number, nowMs: number): number {
    const known = this.#keys.indexOf(key);
    if (known >= 0) return known;
    const row = this.spareRow(nowMs);
    this.#lastWriteToAll = Math.max(this.#lastWriteToAll, this.#times[row * TIMES + LAST_WRITE]);
    this.#keys[row] = key;
    this.#counts.fill(0, row * COUNTS, (row + 1) * COUNTS);
    this.#times.fill(0, row * TIMES, (row + 1) * TIMES);
    return row;
  }

  /** A free row or a scan's old guess; else a new row; at the limit, the row with the fewest answers. */
  private spareRow(nowMs: number): number {
    const rows = this.#keys.length;
    let poorest = -1;
    for (let row = 0; row < rows; row++) {
      if (this.#times[row * TIMES + GUARD_END_MS] > nowMs) continue;
      if (this.isGuess(row)) return row;
      if (poorest < 0 || this.#counts[row * COUNTS + ANSWERS] < this.#counts[poorest * COUNTS + ANSWERS]) poorest = row;
    }
    if (rows === DEVICES_MAX) return Math.max(poorest, 0);
    this.#keys = grown(this.#keys, 1);
    this.#counts = grown(this.#counts, COUNTS);
    this.#times = grown(this.#times, TIMES);
    return rows;
  }
}
