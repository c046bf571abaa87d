import test from "ava";
import { decodeHex, encodeHex } from "#modules/bytes/hex.js";
import { findBusProtocol } from "#modules/protocols/registry.js";
import { readRegister, registerReply, rtu } from "#test/bus/rig.js";
import { ALL_EXCHANGES } from "#test/protocols/samples.js";
import { watchedBus } from "./rig.js";

const READ = encodeHex(readRegister(1, 7));
const REPLY = registerReply(1, 7);

/** Each step is hex to put on the wire, followed by Modbus's gap, or a further pause in ms. */
async function overhear(steps, wireOptions) {
  const { watch, wire, clock, sentFrames } = await watchedBus({ listenOnly: true }, wireOptions);
  const viewer = await watch();
  for (const step of steps) {
    if (typeof step === "string") wire.inject(decodeHex(step));
    await clock.runMs(typeof step === "string" ? (step.length / 2 + 3.5) * (10 / 9.6) : step);
  }
  await clock.runMs(2000);
  return Object.assign(viewer, { sent: sentFrames() });
}

for (const chunkBytes of [1, 64]) {
  test(`the documents' exchanges, mixed on one wire, are cut and paired in pieces of ${chunkBytes}`, async (t) => {
    const exchanges = ALL_EXCHANGES.filter(({ protocol, request, response }) => {
      const codec = findBusProtocol(protocol);
      return codec && request && response && codec.match(request, request.length, response, 0, response.length) === 1;
    });
    const expected = exchanges.flatMap(({ protocol, request, response }) => [
      `${protocol} request ${encodeHex(request)}`,
      `${protocol} reply ${encodeHex(response)}`,
    ]);
    const steps = expected.map((line) => line.split(" ")[2]);
    const viewer = await overhear(steps, { chunkBytes });
    t.true(new Set(exchanges.map(({ protocol }) => protocol)).size >= 6);
    t.deepEqual(
      viewer.lines().map(({ protocol, kind, hex }) => `${protocol} ${kind} ${hex}`),
      expected,
    );
    t.true(viewer.lines().every((line) => line.kind === "request" || line.requestSeq === line.seq - 1));
    t.deepEqual(viewer.sent, []);
  });
}

test("frames with no pause between them are told apart, and a write's copy is its reply", async (t) => {
  const write = encodeHex(rtu("01 06 00 01 00 2A"));
  const broadcast = encodeHex(rtu("00 06 00 01 00 2A"));
  const viewer = await overhear([READ + REPLY + broadcast + write + write]);
  const expected = [`request ${READ}`, `reply ${REPLY}`, `request ${broadcast}`, `request ${write}`, `reply ${write}`];
  t.deepEqual(viewer.brief(), expected);
  t.like(viewer.lines()[0], { direction: "in", client: null });
});

test("a missing, a damaged and a late reply are each shown as such", async (t) => {
  const viewer = await overhear([READ, 100, READ, "010302002A399A", 100, READ, 700, REPLY]);
  const request = `request ${READ}`;
  const damaged = "bad-checksum 010302002A399A";
  t.deepEqual(viewer.brief(), [request, "timeout", request, damaged, "timeout", request, "timeout", `late ${REPLY}`]);
  t.regex(viewer.lines()[3].reason, /expected 39 9B/);
});

test("unknown bytes are cut at pauses, and hide no frame", async (t) => {
  const viewer = await overhear(["FFEEDD", "0055AA", `FE${READ}`, REPLY]);
  t.deepEqual(viewer.brief(), ["noise FFEEDD", "noise 0055AA", "noise FE", `request ${READ}`, `reply ${REPLY}`]);
});

test("ADAM's text inside binary data is not taken for a frame", async (t) => {
  const adam = encodeHex(Buffer.from("#01\r"));
  const write = encodeHex(rtu(`01 10 00 00 00 02 04 ${adam}`));
  const damaged = `${write.slice(0, -2)}00`;
  const viewer = await overhear([damaged, 100, write]);
  t.deepEqual(viewer.brief(), [`bad-checksum ${damaged}`, `request ${write}`, "timeout"]);
});

test("a maker's own function code is cut at the pause, and a frame survives an adapter's delay", async (t) => {
  const own = encodeHex(rtu("01 41 12 34"));
  const ownReply = encodeHex(rtu("01 41 56"));
  const viewer = await overhear([own, ownReply, READ, REPLY.slice(0, 6), 40, REPLY.slice(6)]);
  t.deepEqual(viewer.brief(), [`request ${own}`, `reply ${ownReply}`, `request ${READ}`, `reply ${REPLY}`]);
});

test("every byte of a long babble is shown once, and the frames after it are found", async (t) => {
  const { watch, wire, clock } = await watchedBus({ listenOnly: true }, { chunkBytes: 16 });
  const viewer = await watch();
  wire.babble(4000);
  await clock.runMs(4100);
  wire.inject(decodeHex(READ + REPLY));
  await clock.runMs(2000);
  const hexes = viewer.lines().map(({ hex }) => hex);
  t.is(hexes.join(""), wire.frames.map(({ bytes }) => encodeHex(bytes)).join(""));
  t.deepEqual(viewer.brief().slice(-2), [`request ${READ}`, `reply ${REPLY}`]);
});
