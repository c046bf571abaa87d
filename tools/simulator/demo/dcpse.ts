import { drifting, type Demo } from "../demo.js";
import { Dcpse } from "../devices/dcpse.js";

export function addToDemo(demo: Demo): void {
  const meter = new Dcpse({ serial: 1017, volts: drifting(26.4, 0.8, 180), amperes: drifting(30, 12, 70) });
  meter.wattHours = 10554;
  demo.wire.attach(meter);
  demo.addDevice("solar", { profile: "dcpse", address: meter.address, label: "DCPSE energy meter", pollMs: 3000 });
}
