// The bridge on both engines against Mosquitto. The bus is a TCP connection to a simulated Quido.
import { NASTY, serveQuido } from "#test/mqtt/rig.js";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { waitFor } from "#test/support/children.js";
import { MOSQUITTO, startMosquitto } from "#test/support/mosquitto.js";
import { testNeeding } from "#test/support/programs.js";

const LOGIN = { username: "bridge", password: "broker's sécret" };
const BASE = "ferry485/cellar";
const THERMOMETER = "homeassistant/sensor/ferry485--cellar/relays--temperature1/config";

async function startSite(t, engine, { name = "cellar", id = "relays" } = {}) {
  const site = await serveQuido(t);
  site.broker = await startMosquitto(t, LOGIN);
  site.seen = await site.broker.watch();
  const config = {
    version: 1,
    name,
    http: { port: 0 },
    buses: { main: { tcp: site.tcp, timeoutMs: 1500 } },
    devices: { [id]: { profile: "quido", address: 0x31, pollMs: 300, offlineAfter: 2 } },
    mqtt: { host: "127.0.0.1", port: site.broker.port, ...LOGIN, commands: true },
  };
  site.bridge = await startBridgeProcess(t, { engine, config });
  return site;
}

function entitiesOf(seen) {
  const configs = Object.entries(seen.latest()).filter(([topic, text]) => topic.endsWith("/config") && text !== "");
  return configs.map(([, text]) => JSON.parse(text));
}

const uniqueIdsOf = (seen) =>
  entitiesOf(seen)
    .map((entity) => entity.unique_id)
    .sort();

/** Waits for the entity of every value that the API shows, and the bridge's own. */
async function allUniqueIds(bridge, seen) {
  await seen.until(`${BASE}/relays/values/temperature1`, "21.5");
  const count = Object.keys((await bridge.api("GET", "/api/devices/relays")).body.values).length + 1;
  await waitFor(() => new Set(uniqueIdsOf(seen)).size === count, `${count} entities`);
  return uniqueIdsOf(seen);
}

for (const { engine, needs } of ENGINES) {
  const test = testNeeding(...needs, ...MOSQUITTO);

  test(`${engine}: values and discovery are retained, a command switches an output, a dead device is unavailable`, async (t) => {
    const site = await startSite(t, engine);
    await site.seen.until(THERMOMETER);
    const seen = await site.broker.watch();
    const thermometer = JSON.parse(await seen.until(THERMOMETER));
    t.true(seen.messages().find(({ topic }) => topic === THERMOMETER).retained);
    t.like(thermometer, { device_class: "temperature", unit_of_measurement: "°C" });
    await seen.until(thermometer.state_topic, "21.5");
    for (const { topic } of thermometer.availability) await seen.until(topic, "online");

    const relay = JSON.parse(await seen.until("homeassistant/switch/ferry485--cellar/relays--output2/config"));
    await site.broker.publish(relay.command_topic, relay.payload_on);
    await seen.until(relay.state_topic, "true");
    t.true(site.quido.io.outputs[1]);

    site.isDead = true;
    await seen.until(`${BASE}/relays/availability`, "offline");
    await seen.until(thermometer.state_topic, "null");
    await site.bridge.kill();
    await seen.until(`${BASE}/availability`, "offline");
  });

  test(`${engine}: all recovers after the broker restarts, and a retained command is not replayed`, async (t) => {
    const { broker, bridge, seen, quido } = await startSite(t, engine);
    const before = await allUniqueIds(bridge, seen);
    await broker.restart();
    const after = await broker.watch();
    t.deepEqual(await allUniqueIds(bridge, after), before);
    await after.until(`${BASE}/availability`, "online");
    await broker.publish(`${BASE}/relays/values/output1/set`, "ON", { retain: true });
    await after.until(`${BASE}/relays/values/output1`, "true");

    await bridge.stop();
    quido.io.outputs[0] = false;
    await bridge.start();
    t.regex(await after.until(`${BASE}/error`), /retained command/);
    await after.until(`${BASE}/relays/values/output1`, "false");
  });

  test(`${engine}: a restore onto another bridge asks for the password, and keeps the unique ids`, async (t) => {
    const { broker, bridge, seen } = await startSite(t, engine);
    const before = await allUniqueIds(bridge, seen);
    const backup = (await bridge.api("GET", "/api/config")).body;
    t.false(JSON.stringify(backup).includes("sécret"));
    await bridge.stop();
    await broker.restart();
    const after = await broker.watch();

    const spare = await startBridgeProcess(t, { engine, config: { version: 1, name: "spare", http: { port: 0 } } });
    const status = async () => (await spare.api("GET", "/api/status")).body.mqtt;
    t.deepEqual((await spare.api("PUT", "/api/config", backup)).body.secretsNeeded, ["mqtt.password"]);
    t.regex(await waitFor(async () => (await status()).problem), /check the username and password/);
    await spare.api("PUT", "/api/config", { ...backup, mqtt: { ...backup.mqtt, password: LOGIN.password } });
    t.deepEqual(await allUniqueIds(spare, after), before);

    // A new name makes it connect again, which needs the password that this PUT leaves out.
    t.deepEqual((await spare.api("PUT", "/api/config", { ...backup, name: "new" })).body.secretsNeeded, []);
    await waitFor(() => entitiesOf(after).some(({ device }) => device.name === "new"));
    await after.until(`${BASE}/availability`, "online");
    t.deepEqual(uniqueIdsOf(after), before);
    await spare.api("PUT", "/api/config", { ...backup, mqtt: { ...backup.mqtt, password: "" } });
    t.regex(await waitFor(async () => (await status()).problem), /the broker refuses/);
  });

  test(`${engine}: a device with an odd name is published, switched, and withdrawn when it is removed`, async (t) => {
    const { broker, bridge, seen } = await startSite(t, engine, { name: NASTY, id: NASTY });
    const relay = await waitFor(() => entitiesOf(seen).find((entity) => entity.unique_id.endsWith("--output1")));
    const level = '<script>"it\'s" %231 a%2bb=c%2fd\\ 100%25%0až%ud83d%ude00';
    t.like(relay, { device: { name: NASTY }, state_topic: `ferry485/${level}/${level}/values/output1` });
    await broker.publish(relay.command_topic, relay.payload_on);
    await seen.until(relay.state_topic, "true");

    // After a restart it reads its own topics back, and must know them for its own.
    await waitFor(() => entitiesOf(seen).some((entity) => entity.unique_id.endsWith("--temperature1")));
    await bridge.restart();
    // A message that is too long for a command is skipped, but its topic is still judged.
    await waitFor(async () => {
      const { received, skipped } = (await bridge.api("GET", "/api/status")).body.mqtt;
      return received + skipped >= Object.keys(seen.latest()).filter((topic) => !topic.endsWith("/set")).length;
    }, "every retained topic to be read back");
    t.false(seen.messages().some(({ text }) => text === ""));

    const config = (await bridge.api("GET", "/api/config")).body;
    await bridge.api("PUT", "/api/config", { ...config, devices: {} });
    const standing = () => Object.entries(seen.latest()).filter(([topic, text]) => text && !topic.endsWith("/set"));
    await waitFor(() => standing().length === 2, "only the bridge's own two topics");
  });
}
