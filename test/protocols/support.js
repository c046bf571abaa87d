import { ByteQueue } from "#modules/bytes/byte-queue.js";
import { FrameFinder } from "#modules/protocols/frame-finder.js";
import { ANSWER } from "#modules/protocols/protocol.js";
import { Refusal } from "#modules/system/errors.js";

export const hex = (bytes) => Buffer.from(bytes).toString("hex").toUpperCase();
export const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
export const eachByte = (bytes) => Array.from(bytes, (byte) => Uint8Array.of(byte));

/** Feeds the pieces through a FrameFinder, then lets the line fall silent. Frames are hex. */
export function findFrames(protocols, side, pieces, capacity = 1024) {
  const queue = new ByteQueue(capacity);
  const found = { frames: [], protocols: [], beforeSilence: 0, skipped: 0, badChecksum: false };
  const finder = new FrameFinder(queue, [protocols].flat(), side, {
    onSkipped(_bytes, start, end, badChecksum) {
      found.skipped += end - start;
      found.badChecksum ||= badChecksum;
    },
  });
  function drain(silent) {
    for (let length = finder.next(silent); length > 0; length = finder.next(silent)) {
      found.frames.push(hex(queue.bytes.subarray(queue.start, queue.start + length)));
      found.protocols.push(finder.protocol.name);
      queue.drop(length);
    }
  }
  for (const piece of pieces) {
    for (let at = 0; at < piece.length;) {
      const count = Math.min(queue.room, piece.length - at);
      if (count === 0) throw new Error("the finder is stuck with a full queue");
      queue.append(piece, at, at + count);
      at += count;
      drain(false);
    }
  }
  found.beforeSilence = found.frames.length;
  drain(true);
  return found;
}

/** The frame away from the start of its buffer and among other bytes, as (bytes, start, end). */
export function span(frame) {
  return [join([0x30, 0xff, 0x3d], frame, [0x3d, 0xff, 0x30]), 3, 3 + frame.length];
}

export function measure(protocol, side, frame, { limit = 70_000, silent = false } = {}) {
  const framer = side === "request" ? protocol.createRequestFramer(limit) : protocol.createReplyFramer(limit);
  return framer.measure(...span(frame), silent);
}

export const traitsOf = (protocol, request) => protocol.traitsOf(...span(request));

/** Whether the bus would hand `reply` to the sender of `request`: it must be framed, and then match. */
export function answers(protocol, request, reply) {
  if (measure(protocol, "reply", reply, { silent: true }) !== reply.length) return false;
  return protocol.match(join(request, [0x31, 0x32, 0x33]), request.length, ...span(reply)) === ANSWER;
}

export function refuses(t, action, message = /./) {
  t.throws(action, { instanceOf: Refusal, message });
}
