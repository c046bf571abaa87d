import type { ByteQueue } from "../bytes/byte-queue.js";
import { BAD_CHECKSUM, NEED_MORE, NOT_A_FRAME, type BusProtocol, type Framer } from "./protocol.js";

/** A frame that only silence ends is looked for this far into noise: each try costs a checksum over all the rest. */
const NOISE_BEFORE_UNKNOWN_MAX = 8;

/** Told of the bytes that a search gives up, just before it drops them. */
export interface SkippedBytesSink {
  onSkipped(bytes: Uint8Array, start: number, end: number, badChecksum: boolean): void;
}

/**
 * Skips noise, and returns the length of the frame that is then at the front of the queue, for the caller to drop, or
 * 0. Once the line is `silent`, an unfinished frame no longer hides a whole one behind it: noise can look like the
 * start of a long frame. If there is none, the unfinished frame is kept, as the pause may be an adapter's.
 */
export function findFrame(queue: ByteQueue, framer: Framer, silent: boolean, sink: SkippedBytesSink): number {
  if (queue.end === queue.start) return 0;
  const length = framer.measure(queue.bytes, queue.start, queue.end, silent);
  if (length <= 0) return searchOn(queue, framer, silent, sink, length);
  framer.reset();
  return length;
}

/** `length` is what the framer made of the front of the queue. */
function searchOn(queue: ByteQueue, framer: Framer, silent: boolean, sink: SkippedBytesSink, length: number): number {
  if (length === NEED_MORE && !silent && queue.end - queue.start < queue.capacity) return 0;
  const { bytes, start, end } = queue;
  let firstUnfinished = -1;
  let badChecksum = false;
  let at = start;
  for (; at < end; at++) {
    if (at > start) length = framer.measure(bytes, at, end, silent && at - start < NOISE_BEFORE_UNKNOWN_MAX);
    if (length > 0) break;
    if (length === BAD_CHECKSUM && firstUnfinished < 0) badChecksum = true;
    if (length === NEED_MORE && end - at < queue.capacity) {
      if (firstUnfinished < 0) firstUnfinished = at;
      if (!silent) break;
    }
    framer.reset();
  }
  if (length > 0) framer.reset();
  else if (firstUnfinished >= 0) at = firstUnfinished;
  if (at > start) {
    sink.onSkipped(bytes, start, at, badChecksum);
    queue.drop(at - start);
  }
  return length > 0 ? length : 0;
}

/** Cuts a stream that may mix several protocols, and noise, into frames. Allocates nothing. */
export class FrameFinder implements Framer {
  /** The protocol of the frame that `next` last found. */
  protocol: BusProtocol;
  readonly #queue: ByteQueue;
  readonly #protocols: readonly BusProtocol[];
  readonly #framers: readonly Framer[];
  readonly #skipped: SkippedBytesSink;

  constructor(queue: ByteQueue, protocols: readonly BusProtocol[], side: "request" | "reply", sink: SkippedBytesSink) {
    this.protocol = protocols[0];
    this.#queue = queue;
    this.#protocols = protocols;
    this.#skipped = sink;
    this.#framers = protocols.map((protocol) =>
      side === "request" ? protocol.createRequestFramer(queue.capacity) : protocol.createReplyFramer(queue.capacity),
    );
  }

  /** As `findFrame`, for any of the protocols. */
  next(silent: boolean): number {
    return findFrame(this.#queue, this, silent, this.#skipped);
  }

  /** Call after changing the front of the queue other than by dropping a frame that `next` found. */
  reset(): void {
    const framers = this.#framers;
    for (let index = 0; index < framers.length; index++) framers[index].reset();
  }

  /** A frame's length if any framer has one; else the most hopeful of their answers. */
  measure(bytes: Uint8Array, start: number, end: number, silent: boolean): number {
    const framers = this.#framers;
    let best = NOT_A_FRAME;
    for (let index = 0; index < framers.length; index++) {
      const result = framers[index].measure(bytes, start, end, silent);
      if (result > 0) {
        this.protocol = this.#protocols[index];
        return result;
      }
      if (result === NEED_MORE || (result === BAD_CHECKSUM && best !== NEED_MORE)) best = result;
    }
    return best;
  }
}
