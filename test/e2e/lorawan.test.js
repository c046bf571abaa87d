import { unpackTime } from "#modules/protocols/mcf88/time.js";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { runChild, waitFor } from "#test/support/children.js";
import { CLIMATE_SAMPLE, DEV_EUI, EXAMPLES, SERVERS } from "#test/support/lorawan.js";
import { MOSQUITTO, startMosquitto } from "#test/support/mosquitto.js";
import { testNeeding } from "#test/support/programs.js";

const LOGIN = { username: "app1@tenant1", password: "NNSXS.EXAMPLE" };
const GATEWAYS = Array(30).fill(EXAMPLES["things-stack"].uplink.uplink_message.rx_metadata[0]);

for (const { engine, needs } of ENGINES) {
  for (const form of SERVERS) {
    const title = `${engine}, ${form.server}: mbpoll reads a humidity published to Mosquitto, and a time request is answered`;
    testNeeding(
      ...needs,
      ...MOSQUITTO,
      "mbpoll",
    )(title, async (t) => {
      const broker = await startMosquitto(t, LOGIN);
      const downlinks = await broker.watch(form.downTopic);
      // Retained, so that it does not matter when the bridge subscribes.
      const more = { rxInfo: GATEWAYS, object: { data: "BQA=", frm_payload: "BQA=" } };
      const uplink = form.uplink(CLIMATE_SAMPLE, { more, time: new Date().toISOString() });
      await broker.publish(form.upTopic, uplink, { retain: true });
      const config = {
        version: 1,
        http: { port: 0 },
        listeners: [{ protocol: "modbus-tcp", port: 0 }],
        lorawan: { server: form.server, host: "127.0.0.1", port: broker.port, ...form.ids, ...LOGIN },
        devices: { cellar: { profile: "mcf88", devEui: DEV_EUI.toUpperCase() } },
        virtualMap: {
          maps: [{ unit: 100, entries: [{ address: 0, device: "cellar", value: "humidity", type: "float32" }] }],
        },
      };
      const bridge = await startBridgeProcess(t, { engine, config });
      await waitFor(async () => (await bridge.api("GET", "/api/devices/cellar")).body.values.humidity, "the humidity");
      const flags = `-m tcp -p ${bridge.port("modbus-tcp")} -a 100 -0 -r 0 -t 4:float -B -o 10 -1 127.0.0.1`;
      t.regex((await runChild(t, "mbpoll", flags.split(" "))).stdout, /^\[0\]:\s+33$/m);

      const askedMs = Date.now();
      await broker.publish(
        form.upTopic,
        form.uplink("01a1b2c3d400020d0400", { counter: 1, time: new Date().toISOString() }),
      );
      const text = await downlinks.until(form.downTopic);
      const time = form.payloadOf(text).slice(10);
      t.deepEqual(JSON.parse(text), form.downlink(`00a1b2c3d4${time}`));
      const toldMs = unpackTime(Buffer.from(time, "hex").readUInt32LE());
      t.true(toldMs > askedMs - 2100 && toldMs <= Date.now());
      t.like((await bridge.api("GET", "/api/status")).body.lorawan, { uplinks: 2, downlinks: 1, errors: [] });
    });
  }
}
