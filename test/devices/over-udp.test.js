import test from "ava";
import { BRIDGE_ADDRESS } from "#test/support/simulation.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { bridgeWith } from "./support/papouch.js";

const PORT = 48485;

test("a device is read, set and followed over json-udp", async (t) => {
  const quido = new Quido();
  const listeners = [{ protocol: "json-udp", port: PORT, readOnly: false, allow: ["192.0.2.0/24"] }];
  const { api, clock, openUdp } = await bridgeWith({ profile: "quido" }, [quido], { config: { listeners } });
  const { token } = (await api.call("POST", "/api/tokens", { name: "plc", scope: "control" })).body;
  const socket = openUdp();
  async function heard(afterMs) {
    await clock.runMs(afterMs);
    return socket.received.splice(0).map(({ bytes }) => JSON.parse(Buffer.from(bytes)));
  }
  function ask(message) {
    socket.send(JSON.stringify(message), BRIDGE_ADDRESS, PORT);
    return heard(500);
  }
  t.like((await ask({ id: 1, path: "/api/devices/id" }))[0], {
    id: 1,
    status: 200,
    body: { online: true, values: { temperature1: { value: 21.4, unit: "°C" } } },
  });
  const write = { method: "PUT", path: "/api/devices/id/values/output1", body: { value: true } };
  t.like((await ask({ id: 2, ...write }))[0], { status: 401 });
  t.false(quido.io.outputs[0]);
  t.like((await ask({ id: 3, ...write, token }))[0], { status: 200, body: { value: true } });
  t.true(quido.io.outputs[0]);
  t.like((await ask({ id: 4, path: "/api/events" }))[0], { id: 4, status: 200 });
  quido.setInput(2, true);
  t.regex(JSON.stringify(await heard(1500)), /"input2":\{"value":true/);
});
