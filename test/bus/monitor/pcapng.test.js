import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { PcapngEncoder } from "#modules/bus/monitor/pcapng.js";
import { decodeHex } from "#modules/bytes/hex.js";
import { MODBUS_ASCII } from "#modules/protocols/modbus/ascii.js";
import { SPINEL_97 } from "#modules/protocols/spinel/format97.js";
import { readRegister, rtu } from "#test/bus/rig.js";
import { temporaryDirectory } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { watchedBus } from "./rig.js";
import { dissect } from "./tshark.js";

const test = testNeeding("tshark");

function saved(t, ...pieces) {
  const path = join(temporaryDirectory(t), "bus.pcapng");
  writeFileSync(path, Buffer.concat(pieces));
  return path;
}

test("tshark, with no options, dissects a capture's Modbus and tells requests from replies", async (t) => {
  const { watch, modbus, answerTo, clock, admin, wire } = await watchedBus();
  modbus(1);
  wire.attach(new ModbusDevice({ unit: 2, mode: "ascii" }));
  const viewer = await watch();
  for (const hex of ["01 03 00 07 00 02", "01 06 00 01 00 2A", "01 01 03 00 00 18", "01 03 FF 00 00 01"]) {
    await answerTo(rtu(hex));
  }
  await answerTo(MODBUS_ASCII.seal(decodeHex("02 05 00 01 FF 00")), { protocol: MODBUS_ASCII });
  await answerTo(decodeHex("2A 61 00 05 31 02 51 EB 0D"), { protocol: SPINEL_97 });
  await clock.runMs(50);
  const { bytes, headers } = await admin.call("GET", "/api/buses/main/capture");
  t.is(headers["content-disposition"], 'attachment; filename="main.pcapng"');

  const packets = await dissect(t, saved(t, bytes));
  const pair = (unit, code) => [`Query ${unit} ${code}`, `Response ${unit} ${code}`];
  t.deepEqual(
    packets.slice(0, 10).map(({ info, unit, code }) => `${info.trim().split(":")[0]} ${unit} ${code}`),
    [...pair(1, 3), ...pair(1, 6), ...pair(1, 1), ...pair(1, 3), ...pair(2, 5)],
  );
  t.like(packets[0], { direction: "0x00000002", bus: "main" });
  t.like(packets[1], { direction: "0x00000001", registers: "7,8", values: "263,264", requestFrame: "1" });
  t.is(packets[7].exception, "2");
  t.like(packets[10], { protocol: "spinel97", data: "2a610005310251eb0d" });
  t.regex(packets[11].comment, /^timeout \[test\]: .*no good reply/);
  t.deepEqual(new Set(packets.map(({ expert }) => expert.replace(/.*Comment.*/, ""))), new Set([""]));

  const lines = viewer.lines();
  t.is(packets.length, lines.length);
  lines.forEach(({ time, uptimeMs, meaning, hex }, index) => {
    const { epoch, relative, comment } = packets[index];
    t.true(Math.abs(epoch * 1000 - Date.parse(time)) <= 1);
    t.true(Math.abs(relative * 1000 - (uptimeMs - lines[0].uptimeMs)) < 0.0015);
    t.true(comment.includes(meaning));
    if (index < 10) t.true(comment.endsWith(hex));
  });
});

test("a timed capture holds what passes meanwhile, and on a board ends before its start is lost", async (t) => {
  const { modbus, client, admin, clock } = await watchedBus({}, { isBoard: true });
  modbus(1);
  const poller = client(() => poller.ask(readRegister(1, 7)));
  poller.ask(readRegister(1, 7));
  const startMs = clock.nowMs();
  const packets = await dissect(t, saved(t, (await admin.call("GET", "/api/buses/main/capture?seconds=30")).bytes));
  t.true(clock.nowMs() - startMs < 2000);
  t.true(packets.length >= 36 && packets.every(({ code, dropped }) => code === "3" && dropped === ""));
});

test("lost lines, several buses, a cut frame and a bridge without the time all make a good file", async (t) => {
  const line = { seq: 1, time: null, uptimeMs: 5000, bus: "a", direction: "in", kind: "noise", hex: "FF", length: 1 };
  const encoder = new PcapngEncoder(1_900_000_000_000);
  const pieces = [encoder.begin(), encoder.encode(line)];
  encoder.noteDropped(7);
  pieces.push(encoder.encode({ ...line, bus: "kotelna-č", uptimeMs: 5000.25, length: 9 }));
  encoder.noteDropped(2);
  const packets = await dissect(t, saved(t, ...pieces, encoder.end()));
  t.like(packets, [
    { bus: "a", epoch: "1900000000.000000000", data: "ff", dropped: "" },
    { bus: "kotelna-č", epoch: "1900000000.000250000", dropped: "7" },
    { dropped: "2" },
  ]);
});
