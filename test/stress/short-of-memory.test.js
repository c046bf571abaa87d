// What still works on a whole bridge whose heap is short.
import test from "ava";
import { mbap, replies } from "#test/listeners/rig.js";
import { simulateBridge } from "#test/support/simulated-bridge.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";

const KB = 1024;

async function start(config, freeBytes) {
  const prepare = ({ wire, addWire }) => {
    wire.attach(new ModbusDevice({ unit: 1 }));
    addWire("/dev/other");
  };
  const world = await simulateBridge(config, { isBoard: true, prepare });
  world.platform.system.memory = () => ({ heapUsedBytes: 128 * KB - freeBytes, heapLimitBytes: 128 * KB });
  world.platform.system.collectGarbage = () => {};
  return world;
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
