import { drifting, type Demo } from "../demo.js";
import { RISING } from "../devices/quido-io.js";
import { Quido } from "../devices/quido.js";

const MODBUS_UNIT = 21;
const TICK_MS = 1000;

/** Input 1 is a meter's pulse, which is counted; input 2 is a door that opens now and then. */
function addQuido(demo: Demo, quido: Quido): void {
  let ticks = 0;
  const timer = demo.platform.createTimer(() => {
    quido.setInput(1, ++ticks % 4 < 2);
    quido.setInput(2, ticks % 30 >= 20);
    timer.start(TICK_MS);
  });
  quido.io.counterModes[0] = RISING;
  demo.wire.attach(quido);
  timer.start(TICK_MS);
}

export function addToDemo(demo: Demo): void {
  addQuido(demo, new Quido({ serial: 1273, temperature: drifting(21.4, 1.5, 120) }));
  demo.addDevice("relays", { profile: "quido", address: 0x31, label: "Quido RS 4/4" });

  const small = { protocol: "modbus", address: MODBUS_UNIT, serial: 1274, inputs: 2, outputs: 2 } as const;
  addQuido(demo, new Quido({ ...small, temperature: drifting(48, 6, 200) }));
  demo.addDevice("pumps", { profile: "quido-modbus", address: MODBUS_UNIT, label: "Quido RS 2/2", pollMs: 3000 });

  demo.suggest("Switch a relay of the Quido on", ({ curl }) =>
    curl("PUT", "/api/devices/relays/values/output1", { value: true }),
  );
}
