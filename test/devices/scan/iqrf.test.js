import test from "ava";
import { BinaryOutputs } from "#tools/simulator/devices/iqrf-actuators.js";
import { IqrfCoordinator } from "#tools/simulator/devices/iqrf-coordinator.js";
import { IqrfNode } from "#tools/simulator/devices/iqrf-node.js";
import { StandardSensors } from "#tools/simulator/devices/iqrf-sensors.js";
import { SERIAL_PATH } from "#test/support/simulation.js";
import { bridgeWith } from "./rig.js";

const RADIO = { buses: { main: { serial: SERIAL_PATH, iqrf: "uart" } } };

test("the scan of an IQRF bus proposes each profile of each bonded node, once", async (t) => {
  const sensors = new StandardSensors([{ type: 0x01, count: () => 320 }]);
  const nodes = [new IqrfNode({ address: 1 }, sensors, new BinaryOutputs(2)), new IqrfNode({ address: 7 })];
  const rig = await bridgeWith([[new IqrfCoordinator(nodes), 57600]], RADIO);
  const { state, found, proposed } = await rig.scan();
  t.is(state, "done");
  t.deepEqual(Object.keys(proposed.devices).sort(), ["iqrf-binary-output-1", "iqrf-sensor-1"]);
  t.like(found.at(-1), { protocol: "dpa", address: 7, profile: null, advice: "No profile fits this node." });
  t.deepEqual(await rig.adopt(proposed), ["online", "online"]);
  t.deepEqual((await rig.status()).proposed.devices, {});
});

test("a coordinator that does not answer ends the scan, with the reason", async (t) => {
  const { state, error } = await (await bridgeWith([], RADIO)).scan();
  t.is(state, "cancelled");
  t.regex(error, /coordinator/);
});
