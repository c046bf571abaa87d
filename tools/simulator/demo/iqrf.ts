import { drifting, type Demo } from "../demo.js";
import { BinaryOutputs, Lights } from "../devices/iqrf-actuators.js";
import { IqrfCoordinator } from "../devices/iqrf-coordinator.js";
import { IqrfNode } from "../devices/iqrf-node.js";
import { iqHomeNode, IqHomeSensors, StandardSensors } from "../devices/iqrf-sensors.js";

const BUS = "radio";
const POLL_MS = 5000;

/** The node of the IQRF Code document's example, waiting for Smart Connect. */
const NEWCOMER = { mid: 0x12345678, hwpid: 0xaabb, ibk: Array.from({ length: 16 }, (_, at) => 0x11 * at) };

function roomSensors(celsius: number, percent: number, ppm: number): StandardSensors {
  return new StandardSensors([
    { type: 0x01, count: drifting(16 * celsius, 16, 240) },
    { type: 0x80, count: drifting(2 * percent, 6, 300) },
    { type: 0x02, count: drifting(ppm, 120, 180) },
  ]);
}

export async function addToDemo(demo: Demo): Promise<void> {
  const air = { temperature: drifting(20.5, 1, 200), humidity: drifting(47, 4, 260), co2: drifting(850, 200, 150) };
  const wire = await demo.addBus(BUS, { baud: 57600 }, { iqrf: "uart" });
  wire.attach(
    new IqrfCoordinator([
      new IqrfNode({ address: 1 }, roomSensors(22, 41, 640)),
      new IqrfNode({ address: 2, hops: 2 }, roomSensors(17, 58, 520)),
      new IqrfNode({ address: 3 }, new BinaryOutputs(2)),
      new IqrfNode({ address: 4 }, new Lights(2)),
      iqHomeNode({ address: 5 }, new IqHomeSensors(air)),
      new IqrfNode(NEWCOMER, roomSensors(12, 70, 450)),
    ]),
  );
  const add = (id: string, profile: string, address: number, label: string, more = {}): void =>
    demo.addDevice(id, { bus: BUS, profile, address, label, pollMs: POLL_MS, ...more });
  add("gallery", "iqrf-sensor", 1, "Gallery climate", { frc: true });
  add("vault", "iqrf-sensor", 2, "Vault climate", { frc: true });
  add("fans", "iqrf-binary-output", 3, "Roof fans");
  add("lamps", "iqrf-light", 4, "Yard lamps");
  add("classroom", "iqhome", 5, "Classroom air");
  demo.config.listeners.push({ protocol: "iqrf-udp", bus: BUS, port: 0 });
  demo.suggest("Dim a lamp over the IQRF radio", ({ curl }) =>
    curl("PUT", "/api/devices/lamps/values/level1", { value: 40 }),
  );
}
