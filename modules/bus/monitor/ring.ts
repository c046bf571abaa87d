import type { CopyBytes } from "../../platform.js";
import type { BusProtocol } from "../../protocols/protocol.js";

export const NO_REQUEST = 0;

/** A copy of one entry, for the cold path. */
export interface Entry {
  readonly seq: number;
  readonly atMs: number;
  readonly bus: string;
  /** One of the TAP_ kinds. */
  readonly kind: number;
  readonly protocol: BusProtocol | undefined;
  readonly label: string | undefined;
  /** The entry of the request that this one belongs to, or NO_REQUEST. */
  readonly requestSeq: number;
  readonly bytes: Uint8Array;
  /** On the wire. It is more than `bytes` holds if the frame was too long to keep whole. */
  readonly length: number;
}

/** Who an entry is from. Its owner changes it between entries, so that adding one allocates nothing. */
export class Origin {
  readonly bus: string;
  protocol: BusProtocol | undefined = undefined;
  label: string | undefined = undefined;
  requestSeq = NO_REQUEST;

  constructor(bus: string) {
    this.bus = bus;
  }
}

// An entry's row in `#numbers`.
const AT_MS = 0;
const POSITION = 1;
const LENGTH = 2;
const KIND = 3;
const REQUEST_SEQ = 4;
const NUMBERS = 5;

// An entry's row in `#names`.
const BUS = 0;
const PROTOCOL = 1;
const LABEL = 2;
const NAMES = 3;

/** The latest frames of all buses, numbered from 1. The oldest give way, so a writer never waits for a reader. */
export class FrameRing {
  firstSeq = 1;
  nextSeq = 1;
  readonly #entriesMax: number;
  readonly #keptBytesMax: number;
  readonly #bytes: Uint8Array;
  readonly #numbers: Float64Array;
  readonly #names: unknown[];
  readonly #copy: CopyBytes;
  readonly #onAdded: () => void;
  /** Counts on past the buffer's end. An entry never wraps: it skips what is left of the buffer. */
  #position = 0;

  constructor(entriesMax: number, bytesMax: number, copy: CopyBytes, onAdded: () => void) {
    this.#entriesMax = entriesMax;
    this.#keptBytesMax = Math.floor(bytesMax / 3);
    this.#bytes = new Uint8Array(bytesMax);
    this.#numbers = new Float64Array(entriesMax * NUMBERS);
    this.#names = new Array(entriesMax * NAMES).fill(undefined);
    this.#copy = copy;
    this.#onAdded = onAdded;
  }

  /** Returns the entry's number. Allocates nothing. */
  add(origin: Origin, kind: number, atMs: number, bytes: Uint8Array, start: number, end: number): number {
    const numbers = this.#numbers;
    const names = this.#names;
    const entriesMax = this.#entriesMax;
    const capacity = this.#bytes.length;
    const kept = Math.min(end - start, this.#keptBytesMax);
    const left = capacity - (this.#position % capacity);
    const position = kept > left ? this.#position + left : this.#position;
    const seq = this.nextSeq++;
    this.#position = position + kept;

    const oldestPosition = this.#position - capacity;
    let first = Math.max(this.firstSeq, this.nextSeq - entriesMax);
    while (first < seq && numbers[(first % entriesMax) * NUMBERS + POSITION] < oldestPosition) first++;
    this.firstSeq = first;

    const row = seq % entriesMax;
    this.#copy(this.#bytes, position % capacity, bytes, start, start + kept);
    numbers[row * NUMBERS + AT_MS] = atMs;
    numbers[row * NUMBERS + POSITION] = position;
    numbers[row * NUMBERS + LENGTH] = end - start;
    numbers[row * NUMBERS + KIND] = kind;
    numbers[row * NUMBERS + REQUEST_SEQ] = origin.requestSeq;
    names[row * NAMES + BUS] = origin.bus;
    names[row * NAMES + PROTOCOL] = origin.protocol;
    names[row * NAMES + LABEL] = origin.label;
    this.#onAdded();
    return seq;
  }

  /** The share of the ring that the entries from `seq` on take: 1 once that entry is gone. */
  fillSince(seq: number): number {
    if (seq < this.firstSeq) return 1;
    if (seq >= this.nextSeq) return 0;
    const bytes = this.#position - this.#numbers[(seq % this.#entriesMax) * NUMBERS + POSITION];
    return Math.max((this.nextSeq - seq) / this.#entriesMax, bytes / this.#bytes.length);
  }

  /** Undefined if the entry is gone. */
  get(seq: number): Entry | undefined {
    if (seq < this.firstSeq || seq >= this.nextSeq) return undefined;
    const numbers = this.#numbers;
    const row = seq % this.#entriesMax;
    const start = numbers[row * NUMBERS + POSITION] % this.#bytes.length;
    const length = numbers[row * NUMBERS + LENGTH];
    return {
      seq,
      atMs: numbers[row * NUMBERS + AT_MS],
      bus: this.#names[row * NAMES + BUS] as string,
      kind: numbers[row * NUMBERS + KIND],
      protocol: this.#names[row * NAMES + PROTOCOL] as BusProtocol | undefined,
      label: this.#names[row * NAMES + LABEL] as string | undefined,
      requestSeq: numbers[row * NUMBERS + REQUEST_SEQ],
      bytes: this.#bytes.slice(start, start + Math.min(length, this.#keptBytesMax)),
      length,
    };
  }
}
