import test from "ava";
import { read } from "#test/listeners/rig.js";
import { RELAYS, simulateSite } from "./rig.js";

const TEMPERATURE = '{device="relays",name="temperature1",unit="°C"}';

/** The values by series, without the product's prefix. */
async function scrape(site) {
  const lines = [...(await site.get("/metrics")).matchAll(/^ferry485_(.*) (\S+)$/gm)];
  return Object.fromEntries(lines.map(([, series, value]) => [series, Number(value)]));
}

test("values, health and counters agree with what happened", async (t) => {
  const listeners = [{ protocol: "modbus-tcp", port: 502 }];
  const site = await simulateSite(t, { listeners, devices: { relays: { ...RELAYS, pollMs: 60_000 } } });
  await site.simulation.api.call("PUT", "/api/devices/relays/values/output2", { value: true });
  site.simulation.connect(502).write(read(1, 7, 0));
  await site.clock.runMs(2000);
  t.like(await scrape(site), {
    [`value${TEMPERATURE}`]: 21.5,
    [`value_good${TEMPERATURE}`]: 1,
    'value{device="relays",name="output1"}': 0,
    'value{device="relays",name="output2"}': 1,
    'value{device="relays",name="counter1"}': undefined,
    'meter_total{device="relays",name="counter1"}': 0,
    'device_up{device="relays"}': 1,
    'bus_up{bus="main"}': 1,
    'bus_timeouts_total{bus="main"}': 1,
    'bus_requests_total{bus="main"}': (await site.get("/api/status")).buses.main.requests,
    'address_timeouts_total{bus="main",protocol="modbus",address="7"}': 1,
    'address_latency_seconds{bus="main",protocol="modbus",address="7"}': undefined,
    'listener_clients{listener="0",protocol="modbus-tcp",port="502"}': 1,
    'listener_failed_total{listener="0",protocol="modbus-tcp",port="502"}': 1,
    mqtt_up: 1,
  });
});

test("a dead device's readings are absent, not repeated and not zero", async (t) => {
  const site = await simulateSite(t);
  site.quido.answer = () => undefined;
  await site.clock.runMs(20_000);
  const series = await scrape(site);
  t.like(series, { [`value_good${TEMPERATURE}`]: 0, 'device_up{device="relays"}': 0 });
  t.deepEqual(
    Object.keys(series).filter((name) => /^(value|meter_total)\{/.test(name)),
    [],
  );
  t.true(series['device_age_seconds{device="relays"}'] >= 20);
});

test("each family's lines stand together, and no series is written twice", async (t) => {
  const site = await simulateSite(t, {
    devices: { relays: RELAYS, scale: { profile: "te485", address: 2 } },
    listeners: [1, 2].map((port) => ({ protocol: "raw-tcp", connect: `192.0.2.20:${port}` })),
  });
  const { headers, body } = await site.simulation.api.call("GET", "/metrics");
  t.is(headers["content-type"], "text/plain; version=0.0.4; charset=utf-8");
  const runs = body.match(/ferry485_\w+/g).filter((name, at, all) => name !== all[at - 1]);
  t.deepEqual(runs, [...new Set(runs)]);
  const series = body.match(/^ferry485_.* /gm);
  t.deepEqual(series, [...new Set(series)]);
});
