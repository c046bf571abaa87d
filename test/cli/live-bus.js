import { NodeHost } from "#hosts/node/platform.js";
import { serveWire } from "#tools/simulator/stream-master.js";
import { Wire } from "#tools/simulator/wire.js";
import { PASSWORD, runCli, startBridgeProcess, startCli } from "#test/support/bridge-process.js";
import { waitFor } from "#test/support/children.js";

export const HOSTILE = "\x1b[2J\x9b31m";
export const ESCAPES = /(?!\n)\p{Cc}/u;

/** A bridge process whose bus is a simulated wire with `models`, over loopback. `run` and `start` name it as HOST. */
export async function bridgeOnBus(t, models, config = {}, engine = "node") {
  t.timeout(180_000);
  const platform = new NodeHost().boot();
  t.teardown(() => platform.close());
  const wire = new Wire(platform, { baud: 115200, chunkBytes: 256 });
  const stations = models.map((model) => wire.attach(model));
  const { port } = await serveWire(wire, platform.network, 0);
  const buses = { main: { tcp: `127.0.0.1:${port}`, baud: 115200, timeoutMs: 1000 } };
  const bridge = await startBridgeProcess(t, { engine, config: { version: 1, http: { port: 0 }, buses, ...config } });
  const wordsOf = (command, args) => [...command.split(" "), `127.0.0.1:${bridge.port("http")}`, ...args];
  const env = { FERRY_PASSWORD: PASSWORD };
  return {
    bridge,
    stations,
    run: (command, ...args) => runCli(t, wordsOf(command, args), env),
    start: (command, ...args) => startCli(t, wordsOf(command, args), env),
    until: (path, isReady) => waitFor(async () => isReady((await bridge.api("GET", path)).body), path),
  };
}
