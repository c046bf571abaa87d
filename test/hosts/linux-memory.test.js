import { setTimeout as sleep } from "node:timers/promises";
import { needOf } from "#test/hosts/linux-support.js";
import { testNeeding } from "#test/support/programs.js";
import { askApi, getOk, underFullLoad, withSite } from "#tools/bench/load.js";
import { AS_ON_BOARD } from "#tools/xs/host-process.js";

const test = testNeeding(needOf("32-bit"));
const NO_ROOM = /more memory than is free/;
const TRIES_MAX = 60;

const entries = (count, entryAt) => Object.fromEntries(Array.from({ length: count }, (_, at) => entryAt(at)));
const getConfig = async (rig) => (await getOk(rig, "/api/config")).json();

async function putConfig(rig, body) {
  const response = await askApi(rig, "PUT", "/api/config", JSON.stringify(body));
  return { status: response.status, ...(await response.json()) };
}

/** As a client should, it takes a 503 as "try again". */
async function insistOn(rig, body) {
  for (let tries = 1; ; tries++) {
    const answer = await putConfig(rig, body);
    if (answer.status !== 503 || tries === TRIES_MAX) return { ...answer, tries };
    await sleep(200);
  }
}

async function assertRefusesOversized(t, rig, config) {
  const device = (at) => [`spare-${at}`, { profile: "quido", address: 128 + at }];
  const bus = (at) => [`spare-${at}`, { serial: `/nonexistent/${at}` }];
  const oversized = {
    "a long text": { ...config, comment: "x".repeat(40_000) },
    "many small values": { ...config, comment: Array(2000).fill([]) },
    "many names": { ...config, comment: entries(900, (at) => [`n${at}`, 0]) },
    "twice the devices": { ...config, devices: { ...config.devices, ...entries(32, device) } },
    "four buses": { ...config, buses: { ...config.buses, ...entries(3, bus) } },
  };
  for (const [what, body] of Object.entries(oversized)) {
    const { status, error } = await putConfig(rig, body);
    t.true(status === 413 || status === 503, `${what}: ${status}`);
    t.regex(error, NO_ROOM, what);
  }
}

test("in the board's heap and stack, no config restarts a fully loaded bridge", async (t) => {
  t.timeout(300_000);
  // A crash ends the host, and so fails every request that follows.
  await withSite(AS_ON_BOARD, async (rig, site) => {
    let config;
    await underFullLoad(rig, site, async () => {
      config = await getConfig(rig);
      t.deepEqual(Object.keys(config.devices), Object.keys(site.config.devices));
      const { status, error } = await putConfig(rig, config);
      t.log(`its own config, under the full load: ${status} ${error ?? ""}`);
      t.true(status === 200 || NO_ROOM.test(error));
      await assertRefusesOversized(t, rig, config);
    });

    // The clients have gone; the devices and MQTT go on.
    config.devices["quido-0"].label = "Boiler";
    const answer = await insistOn(rig, config);
    t.log(`its own config, without the clients: ${answer.status} at try ${answer.tries}`);
    t.like(answer, { status: 200, stored: true });
    await assertRefusesOversized(t, rig, config);
    t.deepEqual(await getConfig(rig), config);
  });
});
