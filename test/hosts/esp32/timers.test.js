import test from "ava";
import { Random } from "#tools/simulator/random.js";
import { FakeChip, platformOn } from "./fake-chip.js";

for (const [name, startMs] of [
  ["boot", 0],
  ["2^31 ms", 2 ** 31 - 2000],
  ["2^32 ms", 2 ** 32 - 2000],
]) {
  test(`timers started, restarted and stopped around ${name} fire once, on time and never early`, (t) => {
    const { platform, clock } = platformOn(new FakeChip({ startMs }));
    const random = new Random(7);
    const due = new Map();
    const lateness = [];
    const timers = Array.from({ length: 40 }, () => {
      const timer = platform.createTimer(() => {
        lateness.push(platform.nowMs() - due.get(timer));
        due.delete(timer);
      });
      return timer;
    });
    for (let step = 0; step < 2000; step++) {
      const [which, what, delay] = random.bytes(3);
      const timer = timers[which % timers.length];
      if (what < 40) {
        timer.stop();
        due.delete(timer);
      } else {
        timer.start(delay / 3);
        due.set(timer, platform.nowMs() + delay / 3);
      }
      clock.advanceMs(2);
    }
    clock.advanceMs(100);
    t.is(due.size, 0);
    t.true(lateness.length > 500);
    t.deepEqual(
      lateness.filter((ms) => !(ms >= 0 && ms < 0.01)),
      [],
    );
  });
}

test("an alarm that comes early fires nothing, and the timer still fires later", (t) => {
  const { platform, clock, chip } = platformOn();
  let fired = 0;
  platform.createTimer(() => fired++).start(0.5);
  chip.signal(0);
  clock.advanceMs(0.4);
  t.is(fired, 0);
  clock.advanceMs(0.2);
  t.is(fired, 1);
});

test("a timer that restarts itself at once lets signals through between its turns", (t) => {
  const { platform, clock, chip } = platformOn();
  const seen = [];
  const onReadable = () => seen.push("byte");
  platform.openSerial(
    "rs485",
    { baud: 9600, dataBits: 8, parity: "none", stopBits: 1 },
    { onWritable() {}, onReadable },
  );
  const timer = platform.createTimer(() => {
    if (seen.push("timer") === 1) chip.receive(1, [1]);
    if (seen.length < 4) timer.start(0);
  });
  timer.start(0);
  clock.advanceMs(1);
  t.deepEqual(seen, ["timer", "byte", "timer", "timer"]);
});

test("a timer that throws is reported and holds up no other; a closed one stays silent", (t) => {
  const { platform, clock, uncaught } = platformOn();
  const seen = [];
  const closed = platform.createTimer(() => seen.push("closed"));
  platform
    .createTimer(() => {
      closed.close();
      closed.start(1);
      throw new Error("bug");
    })
    .start(5);
  closed.start(5);
  platform.createTimer(() => seen.push("after")).start(5);
  clock.advanceMs(20);
  t.deepEqual([seen, uncaught], [["after"], ["bug"]]);
});
