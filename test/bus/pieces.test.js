import test from "ava";
import { ANSWERED } from "#modules/bus/transaction.js";
import { encodeHex } from "#modules/bytes/hex.js";
import { MODBUS_RTU } from "#modules/protocols/modbus/rtu.js";
import { encodeSpinel97, SPINEL_97 } from "#modules/protocols/spinel/format97.js";
import { CONTROLLER_ADDRESS } from "#modules/protocols/umb/commands.js";
import { encodeUmb, UMB } from "#modules/protocols/umb/binary.js";
import { busRig, rtu } from "./rig.js";

const PAUSE_MS = 4;
const DATA = Array(20).fill(0);
const READ = rtu("01 03 0000 000a");
const REGISTERS = rtu(`01 03 14 ${encodeHex(Uint8Array.from(DATA))}`);
const EXCHANGES = {
  "a Modbus read": [MODBUS_RTU, READ, REGISTERS],
  "a Modbus exception": [MODBUS_RTU, READ, rtu("01 83 02")],
  "a Modbus write": [MODBUS_RTU, rtu("01 10 0000 0001 02 0007"), rtu("01 10 0000 0001")],
  "a Spinel read": [SPINEL_97, encodeSpinel97(1, 2, 0x51), encodeSpinel97(1, 2, 0, DATA)],
  "a UMB read": [UMB, encodeUmb(0x7001, 0x23, [100, 0]), encodeUmb(CONTROLLER_ADDRESS, 0x23, [0, 100, 0], 0x7001)],
};

/** The bytes come one at a time. With `pauseMs`, the port holds them back when it is asked to. */
async function exchange([protocol, request, reply], echo, pauseMs) {
  const { script, answerTo, adapter } = busRig({}, { echo });
  adapter.pauseMs = pauseMs;
  script().answerWith({ bytes: reply, afterMs: 10 });
  const { port } = adapter;
  const read = port.read.bind(port);
  let reads = 0;
  port.read = (...span) => {
    const count = read(...span);
    if (count > 0) reads++;
    return count;
  };
  return { ...(await answerTo(request, { protocol })), reads };
}

for (const [name, frames] of Object.entries(EXCHANGES)) {
  for (const echo of [false, true]) {
    test(`${name}${echo ? " with echo" : ""} takes few turns where bytes are held back, and ends no later`, async (t) => {
      const [prompt, held] = [await exchange(frames, echo), await exchange(frames, echo, PAUSE_MS)];
      t.like(held, { outcome: ANSWERED, reply: encodeHex(frames[2]), atMs: prompt.atMs });
      t.true(prompt.reads >= frames[2].length);
      t.true(held.reads <= (echo ? 10 : 4), `${held.reads} reads`);
    });
  }
}

test("noise that looks like the start of a long frame holds the reply behind it back for one pause", async (t) => {
  const frames = [MODBUS_RTU, READ, Uint8Array.of(1, 3, 200, ...REGISTERS)];
  const [prompt, held] = [await exchange(frames, false), await exchange(frames, false, PAUSE_MS)];
  t.is(held.reply, encodeHex(REGISTERS));
  t.true(held.atMs <= prompt.atMs + PAUSE_MS + 0.001);
});
