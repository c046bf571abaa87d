import { spawnSync } from "node:child_process";
import { NASTY, RELAYS, serveQuido } from "#test/mqtt/rig.js";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { waitFor } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";

const ESCAPED = String.raw`<script>\"it's\" #1 a+b=c/d\\ 100%\nž😀`;

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs, "promtool")(`${engine}: promtool passes the metrics, odd names and all`, async (t) => {
    const { tcp } = await serveQuido(t);
    const config = {
      version: 1,
      name: NASTY,
      http: { port: 0 },
      buses: { [NASTY]: { tcp, timeoutMs: 10_000 } },
      listeners: ["modbus-tcp", "modbus-udp", "raw-tcp", "json-udp"].map((protocol) => ({ protocol, port: 0 })),
      devices: { [NASTY]: { ...RELAYS, label: NASTY }, idle: { profile: "te485", address: 2, pollMs: 0 } },
      // No broker answers there.
      mqtt: { host: tcp },
    };
    const bridge = await startBridgeProcess(t, { engine, config });
    const text = await waitFor(async () => {
      const { body } = await bridge.api("GET", "/metrics");
      return body.includes(`ferry485_value{device="${ESCAPED}",name="temperature1",unit="°C"} 21.5\n`) && body;
    });
    const { status, stdout, stderr } = spawnSync("promtool", ["check", "metrics"], { input: text, encoding: "utf8" });
    t.deepEqual({ status, complaints: stdout + stderr }, { status: 0, complaints: "" });
    t.regex(text, /^ferry485_heap_used_bytes [1-9]/m);
    t.regex(text, /^ferry485_mqtt_up 0$/m);
  });
}
