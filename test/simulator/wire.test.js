import test from "ava";
import { lineOf } from "#modules/bus/line.js";
import { FAULTS } from "#tools/simulator/station.js";
import { SERIAL_PATH, simulate } from "#test/support/simulation.js";

const REQUEST = Uint8Array.of(1, 2, 3, 4);
const REPLY = Uint8Array.of(10, 20, 30, 40, 50, 60);

/** At 10,000 baud 8N1 a character takes 1 ms. */
function bench(options) {
  const simulation = simulate({ baud: 10_000, ...options });
  const { platform, clock, wire } = simulation;
  const heard = [];
  const times = [];
  const byte = new Uint8Array(1);
  const onReadable = () => {
    while (port.read(byte, 0, 1) > 0) times[heard.push(byte[0]) - 1] = clock.nowMs();
  };
  const port = platform.openSerial(SERIAL_PATH, wire.line, { onReadable, onWritable() {}, onClosed() {} });
  const device = simulation.script(() => REPLY);
  const ask = (waitMs = 1000) => {
    port.write(REQUEST, 0, REQUEST.length);
    clock.advanceMs(waitMs);
    return heard.splice(0);
  };
  return { ...simulation, port, device, heard, times, ask };
}

test("each byte takes its character time, and frames are recorded", (t) => {
  const { ask, times, wire } = bench();
  t.deepEqual(ask(), [...REPLY]);
  t.deepEqual(times, [9, 10, 11, 12, 13, 14]);
  const record = wire.frames.map(({ from, startMs, endMs }) => `${from} ${startMs}-${endMs}`);
  t.deepEqual(record, ["bridge 0-4", "scripted 8-14"]);
});

test("writes with no pause between them are one frame", (t) => {
  const { port, ask, device, clock } = bench();
  port.write(REQUEST, 0, 2);
  clock.advanceMs(1);
  ask();
  t.deepEqual(device.requests, [Uint8Array.of(1, 2, 1, 2, 3, 4)]);
});

test("a device with other line settings stays silent, and is heard as garbage", (t) => {
  const { port, ask, device, heard, clock } = bench();
  port.configure(lineOf(10_000, "8E1"));
  t.deepEqual(ask(), []);
  device.send(REPLY);
  clock.advanceMs(10);
  t.notDeepEqual(heard, [...REPLY]);
  t.is(port.lineErrors().framing, REPLY.length);
});

test("two talkers spoil the bytes that overlap", (t) => {
  const { device, wire, clock, heard } = bench();
  device.send(REPLY);
  clock.advanceMs(4);
  wire.babble(5);
  clock.advanceMs(10);
  t.is(wire.collisions, 1);
  t.true(wire.frames.every((frame) => frame.collided));
  t.deepEqual(heard.slice(0, 4), [10, 20, 30, 40]);
  t.not(heard[4], 50);
});

test("with echo, a master hears itself first", (t) => {
  t.deepEqual(bench({ echo: true }).ask(), [...REQUEST, ...REPLY]);
});

test("each fault strikes on cue, once", (t) => {
  const { ask, device, times, wire, clock } = bench();
  const askWith = (fault, waitMs) => {
    device.station.cue(fault);
    return ask(waitMs);
  };
  t.deepEqual(askWith("silence"), []);
  t.deepEqual(askWith("double"), [...REPLY, ...REPLY]);
  t.is(askWith("damage").filter((byte, at) => byte !== REPLY[at]).length, 1);
  t.is(askWith("babble").length, 300);
  const noisy = askWith("noise");
  t.true(noisy.length > 6);
  t.deepEqual(noisy.slice(-6), [...REPLY]);
  t.deepEqual(askWith({ split: 1, splitMs: 20 }), [...REPLY]);
  t.is(times[5] - times[0], 25);
  const askedMs = clock.nowMs();
  t.deepEqual(askWith({ late: 1, lateMs: 700 }), [...REPLY]);
  t.is(times[0] - askedMs, 705);
  t.deepEqual(ask(), [...REPLY]);
  t.true(FAULTS.every((fault) => wire.injected[fault] === 1));
});

test("a seed repeats its faults, and another does not", (t) => {
  const run = (seed) => {
    const { ask } = bench({ seed, faults: Object.fromEntries(FAULTS.map((fault) => [fault, 0.2])) });
    return Array.from({ length: 30 }, () => ask());
  };
  t.deepEqual(run(5), run(5));
  t.notDeepEqual(run(5), run(6));
});
