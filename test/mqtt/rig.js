import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { simulateBridge } from "#test/support/simulated-bridge.js";
import { CLIENT_ADDRESS } from "#test/support/simulation.js";
import { Broker } from "#tools/simulator/broker.js";
import { Quido } from "#tools/simulator/devices/quido.js";

export const RELAYS = { profile: "quido", address: 0x31 };
export const NASTY = '<script>"it\'s" #1 a+b=c/d\\ 100%\nž😀';

/** A bridge named "cellar" with a Quido RS 4/4, and a broker, after both have settled. */
export async function simulateSite(t, { mqtt, prepare, ...config } = {}) {
  const site = { temperature: 21.5 };
  const quido = new Quido({ temperature: () => site.temperature });
  const settings = { name: "cellar", devices: { relays: RELAYS }, mqtt: { host: CLIENT_ADDRESS, ...mqtt }, ...config };
  const simulation = await simulateBridge(settings, {
    async prepare(simulation) {
      site.station = simulation.wire.attach(quido);
      site.broker = await new Broker(simulation.host().network).start();
      prepare?.(site, simulation);
    },
  });
  await simulation.clock.runMs(8000);
  t.teardown(() => assert.deepEqual(simulation.platform.uncaught, []));
  return Object.assign(site, {
    simulation,
    settings: { version: 1, ...settings },
    quido,
    clock: simulation.clock,
    /** What is retained below the bridge's topic. */
    retained: (topic) => site.broker.retained.get(`ferry485/cellar/${topic}`)?.text,
    /** The discovery configs, by topic. */
    entities: () =>
      Object.fromEntries(
        Object.entries(site.broker.retainedTexts("homeassistant/+/+/+/config")).map(([topic, text]) => [
          topic,
          JSON.parse(text),
        ]),
      ),
    get: async (path) => (await simulation.api.call("GET", path)).body,
    async reconfigure(change) {
      const config = await site.get("/api/config");
      change(config);
      const { status, body } = await simulation.api.call("PUT", "/api/config", config);
      t.is(status, 200, body.error);
      await simulation.clock.runMs(8000);
    },
  });
}

/** A Quido behind a real socket, for a bus with `tcp`. It is silent while `isDead`. */
export async function serveQuido(t) {
  const site = { quido: new Quido({ temperature: () => 21.5 }), isDead: false };
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    socket.on("data", (heard) => socket.write((!site.isDead && site.quido.answer(Uint8Array.from(heard))) || ""));
  });
  t.teardown(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(site, { tcp: `127.0.0.1:${server.address().port}` });
}
