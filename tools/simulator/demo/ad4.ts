import { drifting, type Demo } from "../demo.js";
import { Ad4 } from "../devices/ad4.js";

const AD4_ADDRESS = 0x32;
const DRAK_ADDRESS = 0x33;
const MODBUS_UNIT = 22;

function waves(periodSeconds: number): (nowMs: number, channel: number) => number {
  return (nowMs, channel) => drifting(0.2 * channel, 0.1, periodSeconds + 15 * channel)(nowMs);
}

export function addToDemo(demo: Demo): void {
  const tank = new Ad4({ address: AD4_ADDRESS, signal: waves(60) });
  tank.channels[0].convert("m", 0.0005, 0, "Tank level");
  tank.channels[1].convert("bar", 0.001, 0, "Line pressure");
  tank.channels[2].convert("°C", 0.0205, -55, "Return water");
  demo.wire.attach(tank);
  demo.addDevice("tank", { profile: "ad4", address: AD4_ADDRESS, label: "AD4RS", pollMs: 3000 });

  demo.wire.attach(new Ad4({ model: "drak4", address: DRAK_ADDRESS, signal: waves(20) }));
  demo.addDevice("bench", { profile: "drak4", address: DRAK_ADDRESS, label: "Drak 4", pollMs: 5000 });

  demo.wire.attach(new Ad4({ protocol: "modbus", address: MODBUS_UNIT, signal: waves(100) }));
  const units = ["V", "V", "V", "V"];
  demo.addDevice("voltages", {
    profile: "ad4-modbus",
    address: MODBUS_UNIT,
    label: "AD4RS in Modbus",
    pollMs: 5000,
    units,
  });
}
