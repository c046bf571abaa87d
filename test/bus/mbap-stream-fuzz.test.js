import test from "ava";
import { MbapStream } from "#modules/bus/mbap-stream.js";
import { copyByView } from "#modules/bytes/byte-queue.js";
import { mbap } from "#test/listeners/rig.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { Random } from "#tools/simulator/random.js";
import { joinBytes } from "#tools/simulator/wire.js";

test("whatever a Modbus TCP device sends, in any pieces, only the first reply with the awaited id gets through", (t) => {
  const random = new Random(485);
  for (let run = 0; run < 2000; run++) {
    const frames = Array.from({ length: random.integer(0, 4) }, () =>
      mbap(random.integer(0, 2), 1, random.bytes(random.pick([2, 7, 253]))),
    );
    const awaited = frames.find((frame) => frame[1] === 1);
    let unread = joinBytes(...frames, random.bytes(random.pick([0, 3, 600])));
    const socket = {
      write: (_bytes, _offset, length) => length,
      read(bytes, offset, max) {
        const piece = unread.subarray(0, Math.min(max, random.integer(1, 300)));
        unread = unread.subarray(piece.length);
        bytes.set(piece, offset);
        return piece.length || -1;
      },
    };
    const stream = new MbapStream(socket, copyByView, { late: 0 });
    stream.write(rtuFrame([1, 3, 0, 0, 0, 1]), 0, 8);
    const buffer = new Uint8Array(528);
    const got = [];
    for (let count = 0, reads = 0; count >= 0; count = stream.read(buffer, 0, buffer.length)) {
      if (count > 0) got.push(buffer.slice(0, count));
      if (++reads > 2000) return t.fail(`run ${run} does not end`);
    }
    t.deepEqual(got, awaited ? [rtuFrame(awaited.subarray(6))] : [], `run ${run}`);
  }
});
