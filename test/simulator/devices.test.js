import test from "ava";
import { decodeHex, encodeHex } from "#modules/bytes/hex.js";
import { decodeLatin1, encodeLatin1 } from "#modules/bytes/text.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { SpinelDevice, spinelFrame } from "#tools/simulator/devices/spinel.js";
import { UmbDevice, umbFrame } from "#tools/simulator/devices/umb.js";
import { simulate } from "#test/support/simulation.js";

const askText = (device, text) => decodeLatin1(device.answer(encodeLatin1(text)));

test("the Modbus device takes the Comet manual's request, in RTU and in ASCII", (t) => {
  const [rtu, ascii] = [new ModbusDevice(), new ModbusDevice({ mode: "ascii" })];
  rtu.holdingRegisters[0x30] = ascii.holdingRegisters[0x30] = 244;
  t.deepEqual(rtu.answer(decodeHex("01 03 00 30 00 01 84 05")), decodeHex("01 03 02 00 F4 B9 C3"));
  t.is(rtu.answer(decodeHex("01 03 00 30 00 01 84 06")), undefined);
  t.is(askText(ascii, ":010300300001CB\r\n"), ":01030200F406\r\n");
});

test("the Modbus device refuses bad requests, and obeys a broadcast in silence", (t) => {
  const device = new ModbusDevice({ size: 10 });
  const ask = (hex) => encodeHex(device.answer(rtuFrame(decodeHex(hex)))?.subarray(0, -2) ?? new Uint8Array());
  t.is(ask("01 41"), "01C101");
  t.is(ask("01 03 0009 0002"), "018302");
  t.is(ask("01 03 0000 007E"), "018303");
  t.is(ask("01 05 0000 1234"), "018503");
  t.is(ask("02 03 0000 0001"), "");
  t.is(ask("00 06 0001 0012"), "");
  t.is(ask("01 16 0001 00F2 0025"), "0116000100F20025");
  t.is(ask("01 17 0001 0002 0002 0001 02 ABCD"), "0117040017ABCD");
});

test("E4 enables only the next Spinel instruction, and E0 answers from the old address and speed", (t) => {
  const { wire } = simulate();
  const device = new SpinelDevice();
  const station = wire.attach(device);
  const ackOf = (code, data) => device.answer(spinelFrame(0x31, 2, code, data))[6];
  t.deepEqual([ackOf(0xe0, [5, 7]), ackOf(0xe4), ackOf(0x77), ackOf(0xe0, [5, 7]), ackOf(0xe4)], [4, 0, 2, 4, 0]);
  // The acknowledgement that the Quido manual prints.
  t.deepEqual(device.answer(spinelFrame(0x31, 2, 0xe0, [5, 7])), decodeHex("2A 61 00 05 31 02 00 3C 0D"));
  t.is(station.line.baud, 19200);
  t.deepEqual(device.answer(spinelFrame(0xfe, 9, 0xf0)), spinelFrame(5, 9, 0, [5, 7]));
});

test("a Spinel broadcast is obeyed in silence, and format 66 sees the same state", (t) => {
  const device = new SpinelDevice();
  t.is(device.answer(spinelFrame(0xff, 2, 0xe1, [0x41])), undefined);
  t.is(askText(device, "*B1SR\r"), "*B10A\r");
  t.is(askText(device, "*B$CP\r"), "*B1016\r");
  t.is(askText(device, "*B1XYZ\r"), "*B12\r");
});

test("a Spinel device can wait for a quiet wire before it speaks unasked", (t) => {
  const { wire, clock } = simulate();
  const device = new SpinelDevice();
  wire.attach(device);
  wire.babble(50);
  device.notify(0x0d, [1], { whenQuiet: true });
  clock.advanceMs(200);
  t.deepEqual(wire.framesFrom(device.name)[0].bytes, spinelFrame(0x31, 1, 0x0d, [1]));
  t.is(wire.collisions, 0);
});

test("the UMB device gives the reply in section 3.11 of Lufft's UMB protocol description", (t) => {
  const device = new UmbDevice();
  device.channels[100].value = 28.16648292541504;
  t.deepEqual(
    device.answer(decodeHex("01 10 01 70 01 F0 04 02 23 10 64 00 03 61 D9 04")),
    decodeHex("01 10 01 F0 01 70 0A 02 23 10 00 64 00 16 F5 54 E1 41 03 90 86 04"),
  );
});

test("the UMB device lists its channels, and a failed channel has no value", (t) => {
  const device = new UmbDevice();
  device.channels[200].status = 0x54;
  const ask = (command, hex) =>
    encodeHex(device.answer(umbFrame(0x7001, 0xf001, command, decodeHex(hex))).subarray(10, -4));
  t.is(ask(0x2d, "16 00"), "001600036400C8002C01");
  t.is(ask(0x2f, "03 C800 0100 6400"), "0003" + "0354C800" + "03240100" + "08006400160000AC41");
  t.is(device.answer(umbFrame(0x7001, 0x7002, 0x26)), undefined);
});
