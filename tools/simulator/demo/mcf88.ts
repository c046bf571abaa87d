import { Broker } from "../broker.js";
import { drifting, type Demo } from "../demo.js";
import { Mcf88Sensor } from "../devices/mcf88.js";

const APPLICATION = "00000000-0000-4000-8000-000000000485";
/** Locally administered, so it is no real device's. */
const DEV_EUI = "0200000000000088";
const PERIOD_MS = 6000;

export async function addToDemo(demo: Demo): Promise<void> {
  const { network } = demo.platform;
  const broker = await new Broker(network, 0).start();
  new Mcf88Sensor(demo.platform, broker, {
    application: APPLICATION,
    devEui: DEV_EUI,
    periodMs: PERIOD_MS,
    temperature: drifting(18.5, 1.5, 240),
    humidity: drifting(64, 6, 180),
  });
  const host = network.state().address;
  demo.config.lorawan = { server: "chirpstack", host, port: broker.port, application: APPLICATION };
  // Not `addDevice`, which would put it on a bus.
  (demo.config.devices ??= {}).greenhouse = { profile: "mcf88", devEui: DEV_EUI, label: "Greenhouse" };
  demo.suggest("Read a LoRaWAN sensor", ({ curl }) => curl("GET", "/api/devices/greenhouse"));
}
