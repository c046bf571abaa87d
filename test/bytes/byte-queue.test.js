import test from "ava";
import { ByteQueue } from "#modules/bytes/byte-queue.js";

const counting = (length) => Uint8Array.from({ length }, (_, at) => at);
const waiting = ({ bytes, start, end }) => bytes.slice(start, end);

test("a queue that starts small keeps its bytes as it grows, and takes no more than its capacity", (t) => {
  const source = counting(30);
  const appended = new ByteQueue(20, undefined, 4);
  t.true(appended.append(source, 0, 3));
  t.is(appended.bytes.length, 4);
  appended.drop(1);
  t.true(appended.append(source, 3, 21));
  t.false(appended.append(source, 21, 22));
  t.deepEqual(waiting(appended), source.slice(1, 21));

  const filled = new ByteQueue(20, undefined, 4);
  let at = 0;
  const read = (bytes, offset, max) => (bytes.set(source.subarray(at, (at += max)), offset), max);
  t.deepEqual(
    [1, 2, 3].map(() => filled.fillFrom({ read })),
    [4, 16, 0],
  );
  t.deepEqual(waiting(filled), source.slice(0, 20));
});
