import test from "ava";
import { simulateBridge } from "#test/support/simulated-bridge.js";
import { SERIAL_PATH } from "#test/support/simulation.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";

test("the monitor and the health of a whole bridge follow a bus that a new config replaces", async (t) => {
  const { api, clock } = await simulateBridge({}, { prepare: ({ wire }) => wire.attach(new ModbusDevice()) });
  const viewer = await api.watch("/api/events?frames=true&bus=main");
  const config = { version: 1, buses: { main: { serial: SERIAL_PATH, timeoutMs: 200 } } };
  t.is((await api.call("PUT", "/api/config", config)).status, 200);
  await clock.runMs(500);
  await api.call("POST", "/api/buses/main/transact", { protocol: "modbus-rtu", hex: "0103003000018405" });
  await clock.runMs(50);
  const hexes = viewer.events().map(({ data }) => data.hex);
  t.deepEqual(hexes, ["0103003000018405", "0103020000B844"]);
  t.like((await api.call("GET", "/api/buses")).body.buses.main, { timeoutMs: 200, recent: { answered: 1 } });
  t.is((await api.call("GET", "/api/buses/main/capture")).status, 200);
});
