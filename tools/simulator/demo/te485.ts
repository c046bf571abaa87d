import { drifting, type Demo } from "../demo.js";
import { Te485 } from "../devices/te485.js";

const SPINEL_ADDRESS = 0x34;
const MODBUS_ADDRESS = 0x35;

export function addToDemo(demo: Demo): void {
  demo.wire.attach(new Te485({ address: SPINEL_ADDRESS, signal: drifting(0.9, 0.4, 60) }));
  demo.addDevice("scale", { profile: "te485", address: SPINEL_ADDRESS, label: "Silo scale" });
  demo.wire.attach(new Te485({ address: MODBUS_ADDRESS, protocol: "modbus", signal: drifting(-0.3, 0.2, 45) }));
  demo.addDevice("beam", { profile: "te485-modbus", address: MODBUS_ADDRESS, label: "Beam strain", pollMs: 2000 });
  demo.suggest("Read a strain gauge as named values", ({ curl }) => curl("GET", "/api/devices/scale"));
}
