import { drifting, type Demo } from "../demo.js";
import { Comet } from "../devices/comet.js";

const MODBUS_UNIT = 23;
const ADAM_ADDRESS = 1;

export function addToDemo(demo: Demo): void {
  const office = { temperature: drifting(22, 1, 240), humidity: drifting(42, 5, 330), co2: drifting(750, 200, 180) };
  demo.wire.attach(new Comet({ address: MODBUS_UNIT, ...office }));
  demo.addDevice("regulator", { profile: "comet-modbus", address: MODBUS_UNIT, label: "Office climate", pollMs: 5000 });
  const cellar = { temperature: drifting(9, 1, 280), humidity: drifting(78, 4, 360), pressure: drifting(985, 2, 600) };
  demo.wire.attach(new Comet({ address: ADAM_ADDRESS, protocol: "adam", ...cellar }));
  demo.addDevice("cellar", { profile: "comet-adam", address: ADAM_ADDRESS, label: "Cellar climate", pollMs: 5000 });
}
