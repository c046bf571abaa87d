import test from "ava";
import { ANSWERED, SENT, TIMED_OUT } from "#modules/bus/transaction.js";
import { decodeHex, encodeHex } from "#modules/bytes/hex.js";
import { busRig, readRegister, registerReply, rtu } from "./rig.js";

const WRITE = rtu("01 06 00 01 00 2A");

for (const echo of [true, false]) {
  const bus = echo ? "a bus that echoes" : "a bus that does not echo";

  test(`${bus} is recognised from its first read`, async (t) => {
    const rig = busRig({}, { echo });
    rig.modbus(1);
    t.is((await rig.answerTo(readRegister(1, 0))).reply, registerReply(1, 0));
    t.is(rig.bus.status().echo, echo);
    t.is((await rig.answerTo(WRITE)).reply, encodeHex(WRITE));
    t.is(rig.sentFrames().length, 2);
  });

  test(`on ${bus}, a write that comes first is done once and answered`, async (t) => {
    const rig = busRig({}, { echo });
    const device = rig.modbus(1);
    t.like(await rig.answerTo(WRITE), { outcome: ANSWERED, reply: encodeHex(WRITE) });
    t.is(device.writeCount, 1);
  });

  test(`on ${bus}, a write to a dead device fails, first or not`, async (t) => {
    const rig = busRig({}, { echo });
    t.is((await rig.answerTo(WRITE)).outcome, TIMED_OUT);
    t.is((await rig.answerTo(WRITE)).outcome, TIMED_OUT);
  });
}

test("a write is answered by a device that ignores the read which settles the echo", async (t) => {
  const { script, answerTo } = busRig();
  script((request) => (request[1] === 6 ? request : undefined));
  t.is((await answerTo(WRITE)).outcome, ANSWERED);
});

test("an echo whose first eight bytes are a valid answer is not taken for it", async (t) => {
  const value = (address) => rtu(`01 10 ${address.toString(16).padStart(4, "0")} 00 01`);
  const address = [...Array(65536).keys()].find((candidate) => value(candidate)[6] === 2);
  const { answerTo } = busRig({}, { echo: true });
  t.is((await answerTo(rtu(`${encodeHex(value(address))} 00`))).outcome, TIMED_OUT);
});

test("a reply that begins with its whole request is taken where there is no echo", async (t) => {
  const { script, answerTo } = busRig();
  const reply = decodeHex("01 03 04 00 00 02 C5 3B 00");
  script().answerWith(rtu("01 03 02 00 00"), reply);
  await answerTo(readRegister(1, 0));
  t.is((await answerTo(rtu("01 03 04 00 00 02"))).reply, encodeHex(reply));
});

test("an echo that sets in later is learnt before it can pass for a write's answer", async (t) => {
  const { modbus, answerTo, wire } = busRig();
  const device = modbus(1);
  await answerTo(readRegister(1, 0));
  wire.echo = true;
  t.is((await answerTo(readRegister(1, 0))).reply, registerReply(1, 0));
  device.station.powered = false;
  t.is((await answerTo(WRITE)).outcome, TIMED_OUT);
});

test("on a bus known to echo, raw bytes come back without their echo", async (t) => {
  const { script, answerTo } = busRig({ echo: true }, { echo: true });
  script(() => decodeHex("AA 55"));
  t.like(await answerTo(decodeHex("AA 01 02"), { protocol: undefined }), { outcome: SENT, raw: "AA55" });
});
