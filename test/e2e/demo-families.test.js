import { setTimeout as sleep } from "node:timers/promises";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { testNeeding } from "#test/support/programs.js";

const DEADLINE_MS = 60_000;
const READINGS = { weather: "temperature", snow: "snowDepth", regulator: "co2", cellar: "pressure", meter: "energy" };

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs)(`${engine}: the demo's UMB, Comet and mapped devices are read and written`, async (t) => {
    t.timeout(3 * DEADLINE_MS);
    const bridge = await startBridgeProcess(t, { engine, args: ["--free-ports"] });
    const deadline = Date.now() + DEADLINE_MS;
    for (const [id, name] of Object.entries(READINGS)) {
      const read = async () => (await bridge.api("GET", `/api/devices/${id}`)).body.values[name]?.value;
      while (!(await read()) && Date.now() < deadline) await sleep(200);
      t.true((await read()) > 0, id);
    }
    t.like((await bridge.api("PUT", "/api/devices/regulator/values/output1", { value: true })).body, { value: true });
    t.like((await bridge.api("PUT", "/api/devices/meter/values/currentLimit", { value: 4.2 })).body, { value: 4.2 });
  });
}
