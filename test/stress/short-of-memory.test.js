// What still works on a whole bridge whose heap is short.
import test from "ava";
import { mbap, read, replies, write } from "#test/listeners/rig.js";
import { formatRequest } from "#test/support/api.js";
import { PASSWORD, simulateBridge } from "#test/support/simulated-bridge.js";
import { SERIAL_PATH } from "#test/support/simulation.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";

const KB = 1024;

async function start(config, freeBytes) {
  const prepare = ({ wire, addWire }) => {
    wire.attach(new ModbusDevice({ unit: 1 }));
    addWire("/dev/other");
  };
  const world = await simulateBridge(config, { isBoard: true, prepare });
  const heap = { freeBytes };
  world.platform.system.memory = () => ({ heapUsedBytes: 128 * KB - heap.freeBytes, heapLimitBytes: 128 * KB });
  world.platform.system.collectGarbage = () => {};
  return { ...world, heap };
}

test("a client that is let in has its first request served, even the longest write", async (t) => {
  const { connect, clock } = await start({ listeners: [{ protocol: "modbus-tcp", port: 502 }] }, 11 * KB);
  const peer = connect(502);
  peer.write(mbap(9, 1, [0x10, 0, 0, 0, 123, 246, ...new Uint8Array(246)]));
  await clock.runMs(2000);
  const reply = peer.take();
  t.is(replies(reply).length, 1);
  t.is(reply[7], 0x10);
});

test("polls go on while the owner's request waits for a device", async (t) => {
  const buses = { main: { serial: SERIAL_PATH }, other: { serial: "/dev/other" } };
  const meter = { bus: "main", profile: "modbus", pollMs: 1000, registers: [{ name: "a", address: 40001 }] };
  const { connect, clock, bridge } = await start({ buses, devices: { meter } }, 20 * KB);
  const request = { protocol: "modbus-rtu", hex: "630300000001", seal: true, timeoutMs: 60_000 };
  const peer = connect(80);
  const body = JSON.stringify(request).padEnd(2000);
  peer.write(formatRequest("POST", "/api/buses/other/transact", { token: PASSWORD, body }));
  await clock.runMs(50_000);
  t.is(peer.take().length, 0, "it is still waiting");
  const { quality, ageMs } = bridge.parts.devices.get("meter").valueAt(0);
  t.is(quality, "good");
  t.true(ageMs <= 1000, `the reading is ${ageMs} ms old`);
});

test("a write is not carried out long after its master has given up waiting to be let in", async (t) => {
  const { connect, clock, heap, bridge } = await start({ listeners: [{ protocol: "modbus-tcp", port: 502 }] }, 5 * KB);
  const [gone, patient] = ["192.0.2.61", "192.0.2.62"].map((address) => connect(502, address));
  gone.write(write(1, 1, 0, 7));
  patient.write(read(2, 1, 0));
  await clock.runMs(1000);
  gone.close();
  await clock.runMs(20_000);
  heap.freeBytes = 60 * KB;
  await clock.runMs(2000);
  t.is(replies(patient.take()).length, 1);
  t.is(bridge.parts.buses.get("main").counters.requests, 1);
});

test("nor is one over HTTP, while that of a client who still waits is", async (t) => {
  const { connect, clock, heap, bridge } = await start({}, 60 * KB);
  const body = { protocol: "modbus-rtu", hex: "000600000007", seal: true };
  const request = formatRequest("POST", "/api/buses/main/transact", { token: PASSWORD, body });
  const [gone, patient] = ["192.0.2.61", "192.0.2.62"].map((address) => connect(80, address));
  heap.freeBytes = 3 * KB;
  for (const peer of [gone, patient]) peer.write(request);
  await clock.runMs(1000);
  gone.close();
  await clock.runMs(5000);
  heap.freeBytes = 60 * KB;
  await clock.runMs(5000);
  t.regex(patient.text, /^HTTP\/1.1 200/);
  t.is(bridge.parts.buses.get("main").counters.requests, 1);
});

test("two flooding addresses cannot fill the line in which a first connection waits for memory", async (t) => {
  const { connect, clock, heap } = await start({ listeners: [{ protocol: "modbus-tcp", port: 502 }] }, 5 * KB);
  const flood = () => ["192.0.2.61", "192.0.2.62", "192.0.2.61", "192.0.2.62"].map((from) => connect(502, from));
  flood();
  await clock.runMs(100);
  const modest = connect(502, "192.0.2.63");
  modest.write(read(2, 1, 0));
  await clock.runMs(100);
  flood();
  await clock.runMs(1000);
  t.false(modest.closed);
  heap.freeBytes = 60 * KB;
  await clock.runMs(1000);
  t.is(replies(modest.take()).length, 1);
});
