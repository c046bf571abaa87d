import { execFileSync } from "node:child_process";
import test from "ava";
import { MODBUS_PROFILE } from "#modules/devices/profiles/modbus/profile.js";
import { DEBIAN_PYTHON, testNeeding } from "#test/support/programs.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { POWER_METER_MAP, PowerMeter } from "#tools/simulator/devices/power-meter.js";
import { polledBridge } from "./support/polled-bridge.js";
import { checkVector } from "./support/vector-check.js";

/** Notes each request as "function start count", and has only the addresses that `has` allows. */
class Picky extends ModbusDevice {
  asked = [];
  has = () => true;
  ignoresHoles = false;

  exists(_table, start, count) {
    return Array.from({ length: count }, (_, at) => start + at).every((address) => this.has(address, count));
  }

  execute(code, data) {
    this.asked.push(`${code} ${(data[0] << 8) | data[1]} ${(data[2] << 8) | data[3]}`);
    return super.execute(code, data);
  }

  answer(heard) {
    const reply = super.answer(heard);
    return this.ignoresHoles && reply?.[1] & 0x80 ? undefined : reply;
  }
}

const mapped = (registers, model, options, runMs) =>
  polledBridge({ profile: "modbus", registers, ...options }, model, runMs);
const at = (...addresses) => addresses.map((address) => ({ name: `r${address}`, address }));

async function onePoll(bridge, model) {
  model.asked = [];
  await bridge.clock.runMs(3000);
  return [...new Set(model.asked)].sort();
}

const SAMPLES = {
  uint16: 0xf102,
  int16: -259,
  uint32: 0xf1020304,
  int32: -16909060,
  uint64: 0x12030405060708,
  int64: -0x01020304050607,
  float32: -1234.567,
  float64: Math.PI / 1e5,
};

const PYMODBUS_LAYOUT = `
import json, sys
from pymodbus.payload import BinaryPayloadBuilder
builder = BinaryPayloadBuilder(byteorder=sys.argv[1], wordorder=sys.argv[2])
for method, value in json.loads(sys.argv[3]):
    getattr(builder, method)(value)
builder.add_string("Ferry485")
print(json.dumps(builder.to_registers()))`;

for (const [order, bytes, words] of [
  ["ABCD", ">", ">"],
  ["CDAB", ">", "<"],
  ["BADC", "<", ">"],
  ["DCBA", "<", "<"],
]) {
  testNeeding("python:pymodbus.payload")(`${order} is read and written as pymodbus lays it out`, async (t) => {
    const samples = Object.entries(SAMPLES);
    const calls = samples.map(([type, value]) => [type.replace(/(\D+)(\d+)/, "add_$2bit_$1"), value]);
    const laidOut = JSON.parse(
      execFileSync(DEBIAN_PYTHON, ["-c", PYMODBUS_LAYOUT, bytes, words, JSON.stringify(calls)]),
    );
    const all = [...samples, ["string8", "Ferry485"]];
    let next = 0;
    const registers = all.map(([type]) => {
      const address = next;
      next += Number(/\d+/.exec(type)) / 16;
      return { name: type, address, type, access: "rw" };
    });
    const model = new ModbusDevice();
    model.holdingRegisters.set(laidOut);
    const bridge = await mapped(registers, model, { order });
    t.deepEqual(await bridge.values(), Object.fromEntries(all));
    model.holdingRegisters.fill(0);
    for (const [name, value] of all) t.is((await bridge.set(name, value)).status, 200, name);
    t.deepEqual([...model.holdingRegisters.subarray(0, laidOut.length)], laidOut);
  });
}

test("scales, offsets, bits and strings are read, and markers and NaN are null", async (t) => {
  const model = new ModbusDevice();
  model.inputRegisters.set([
    214, 0x8000, 0x7fc0, 0, 0x80a5, 0x4241, 0x0043, 0xffff, 0xffff, 0xffff, 0xffff, 0xc479, 0xf99a,
  ]);
  model.discreteInputs[9] = 1;
  const registers = `name,address,type,order,scale,offset,invalid
    warm,30001,int16,,0.1,-40
    open,30002,int16,,0.1,,0x8000
    nan,30003,float32
    high,30005.15
    low,30005,bit1
    mode,30005,bits4-7
    text,30006,string4,BA
    total,30008,uint64,,,,0xFFFFFFFFFFFFFFFF
    level,30012,float32,,,,-999.9
    first,10001
    tenth,10010`;
  const bridge = await mapped(registers, model);
  t.deepEqual(await bridge.values(), {
    warm: -18.6,
    open: null,
    nan: null,
    high: true,
    low: false,
    mode: 10,
    text: "ABC",
    total: null,
    level: null,
    first: false,
    tenth: true,
  });
  t.like((await bridge.view()).values, {
    open: { reason: "the device marks it invalid" },
    nan: { reason: "not a number" },
  });
});

test("neighbours share a read, within the limits", async (t) => {
  const model = new Picky();
  const run = Array.from({ length: 130 }, (_, index) => 100 + index);
  t.deepEqual(await onePoll(await mapped(at(9, 0, 19, ...run), model), model), [
    "3 0 10",
    "3 100 125",
    "3 19 1",
    "3 225 5",
  ]);
  const limited = await mapped(at(0, 1, 2, 4), model, { readMax: 2, gapMax: 0 });
  t.deepEqual(await onePoll(limited, model), ["3 0 2", "3 2 1", "3 4 1"]);
});

test("a device that refuses holes, long reads and one register gives all the rest, and is not asked wrongly again", async (t) => {
  const model = new Picky();
  model.has = (address, count) => count <= 4 && ![2, 3, 21].includes(address);
  model.holdingRegisters.set(Array.from({ length: 30 }, (_, address) => address));
  const good = [0, 1, 4, 5, 6, 7, 8, 9, 20, 22];
  const bridge = await mapped(at(...good, 21), model);
  t.deepEqual(await bridge.values(), {
    ...Object.fromEntries(good.map((address) => [`r${address}`, address])),
    r21: null,
  });
  t.regex((await bridge.view()).values.r21.reason, /exception 02/);
  t.deepEqual(await onePoll(bridge, model), ["3 0 2", "3 20 1", "3 21 1", "3 22 1", "3 4 3", "3 7 3"]);
});

test("a device that ignores a read over a hole is read too, while one lost reply costs nothing", async (t) => {
  const model = new Picky();
  const bridge = await mapped(at(0, 5), model);
  bridge.station.powered = false;
  await bridge.clock.runMs(1000);
  bridge.station.powered = true;
  await bridge.clock.runMs(4000);
  t.deepEqual(await onePoll(bridge, model), ["3 0 6"]);
  Object.assign(model, { ignoresHoles: true, has: (address) => address % 5 === 0 });
  await bridge.clock.runMs(15_000);
  t.deepEqual(await onePoll(bridge, model), ["3 0 1", "3 5 1"]);
  t.deepEqual(await bridge.values(), { r0: 0, r5: 0 });
});

test("a write is checked against its range and its step before anything is sent", async (t) => {
  const model = new PowerMeter();
  const bridge = await mapped(POWER_METER_MAP, model);
  t.like(await bridge.values(), { voltage: 228.8, current: 5, currentLimit: 16, load: true, overloaded: false });
  t.regex((await bridge.set("currentLimit", 63.1)).body.error, /from 0 to 63/);
  t.regex((await bridge.set("currentLimit", 4.25)).body.error, /multiple of 0.1/);
  t.regex((await bridge.set("voltage", 1)).body.error, /read-only/);
  t.is(model.writeCount, 0);
  t.like((await bridge.set("currentLimit", 4.2)).body, { value: 4.2, unit: "A" });
  t.like((await bridge.set("load", false)).body, { value: false });
  t.deepEqual([model.holdingRegisters[0], model.coils[0]], [42, 0]);
});

test("writing bits keeps their neighbours, and a write-only register is never read", async (t) => {
  const model = new Picky();
  model.holdingRegisters[0] = 0xffff;
  const registers = "name,address,type,access\nrun,0,bit3,rw\nmode,0,bits8-9,rw\nreset,1,int16,w";
  const bridge = await mapped(registers, model, { writeMultiple: true });
  t.is((await bridge.set("mode", 4)).status, 400);
  for (const [name, value] of [
    ["run", false],
    ["mode", 1],
    ["reset", -2],
  ])
    t.like((await bridge.set(name, value)).body, { value });
  t.deepEqual([...model.holdingRegisters.subarray(0, 2)], [0xfdf7, 0xfffe]);
  t.deepEqual([...new Set(model.asked)], ["3 0 1", "16 0 1", "16 1 1"]);
});

test("a device without a map is online while it answers, in Modbus ASCII too", async (t) => {
  const bridge = await mapped(undefined, new ModbusDevice({ mode: "ascii", size: 0 }), { protocol: "modbus-ascii" });
  t.true((await bridge.view()).online);
  const { body } = await bridge.run("identify");
  t.like((body.result ?? body).objects, [{ id: 0, text: "Ferry485" }]);
  bridge.station.powered = false;
  await bridge.clock.runMs(6000);
  t.false((await bridge.view()).online);
});

test("the examples of the Modbus application protocol are encoded, and decoded by a map", (t) => {
  const frame = (pdu) => Buffer.from(rtuFrame(Buffer.from(`01${pdu}`, "hex"))).toString("hex");
  const options = { registers: "name,address,scale\nc20,00020\nc21,00021\nlevel,40108,0.1\nbeyond,40111" };
  const check = (request, response, expected) => {
    const vector = { name: request, protocol: "modbus-rtu", request: frame(request), response: frame(response) };
    checkVector(t, MODBUS_PROFILE, vector, { address: 1, options, ...expected });
  };
  check("0100130013", "0103CD6B05", {
    command: "readCoils",
    args: { address: 19, count: 19 },
    values: { c20: true, c21: false },
  });
  check("03006B0003", "0306022B00000064", {
    command: "readHoldingRegisters",
    args: { address: 107, count: 3 },
    values: { level: 55.5 },
  });
  check("0500ACFF00", "0500ACFF00", { command: "writeCoil", args: { address: 172, value: true } });
  check("0F0013000A02CD01", "0F0013000A", {
    command: "writeCoils",
    args: { address: 19, values: [1, 0, 1, 1, 0, 0, 1, 1, 1, 0] },
  });
  check("100001000204000A0102", "1000010002", { command: "writeRegisters", args: { address: 1, values: [10, 0x102] } });
});
