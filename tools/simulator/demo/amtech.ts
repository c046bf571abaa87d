import { drifting, type Demo } from "../demo.js";
import { AmtechBox } from "../devices/amtech.js";

const BUS = "box";
const PULSE_MS = 5000;

export async function addToDemo(demo: Demo): Promise<void> {
  const box = new AmtechBox({
    sensors: [
      [
        { type: "temperature", read: drifting(19, 2, 150) },
        { type: "humidity", read: drifting(55, 8, 210) },
      ],
      [{ type: "temperature", read: drifting(4, 1, 90), high: 4.8 }],
    ],
  });
  Object.assign(box.counters[0], { unit: "kWh", perPulse: 0.001, decimals: 3, pulses: 3657 });
  // The real box is on TCP, so this wire is fast.
  (await demo.addBus(BUS, { baud: 115200 })).attach(box);
  const timer = demo.platform.createTimer(() => {
    box.setInput(1, !box.counters[0].active);
    timer.start(PULSE_MS);
  });
  timer.start(PULSE_MS);
  demo.addDevice("store", { bus: BUS, profile: "amtech", label: "AMTECH box", pollMs: 2000 });
}
