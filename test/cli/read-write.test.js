import test from "ava";
import { Quido } from "#tools/simulator/devices/quido.js";
import { UmbDevice } from "#tools/simulator/devices/umb.js";
import { bridgeOnBus, ESCAPES, HOSTILE } from "./live-bus.js";

async function withRelays(t, models = [], devices = {}) {
  const quido = new Quido({ temperature: () => 21.5 });
  const config = { devices: { relays: { profile: "quido", pollMs: 200 }, ...devices } };
  const rig = await bridgeOnBus(t, [quido, ...models], config);
  await rig.until("/api/devices/relays", ({ values }) => values.temperature1?.quality === "good");
  return { ...rig, quido };
}

test.serial(
  "read shows all devices, one device or one value, and its exit code says whether there is a reading",
  async (t) => {
    const { run } = await withRelays(t, [], { scale: { profile: "te485", address: 9, pollMs: 0 } });
    t.regex((await run("read")).stdout, /^relays +temperature1 +21\.5 °C$.*^scale +- /ms);
    t.like(await run("read", "relays", "Temperature1"), { code: 0, stdout: "21.5 °C\n" });
    t.like(JSON.parse((await run("read", "relays", "--json")).stdout), { values: { output1: { value: false } } });
    t.is((await run("read", "scale")).code, 5);
    t.is((await run("read", "nobody")).code, 2);
    const missing = await run("read", "relays", "humidity");
    t.is(missing.code, 2);
    t.regex(missing.stderr, /it has .*output1/);
  },
);

test.serial("a device's own text cannot steer the terminal", async (t) => {
  const station = new UmbDevice({ deviceName: `WS${HOSTILE}` });
  station.channels[100].unit = HOSTILE;
  const { run, until } = await withRelays(t, [station], { weather: { profile: "umb" } });
  await until("/api/devices/weather", ({ values }) => Object.values(values)[0]?.quality === "good");
  for (const [command, ...args] of [["read"], ["write", "--command", "identify"]]) {
    for (const json of [[], ["--json"]]) {
      const { stdout } = await run(command, "weather", ...args, ...json);
      t.true(stdout.includes("[2J"), stdout);
      t.notRegex(stdout, ESCAPES);
    }
  }
});

test.serial("write switches an output, which --watch shows until Ctrl-C", async (t) => {
  const { run, start } = await withRelays(t);
  const watcher = start("read", "relays", "output2", "--watch");
  await watcher.waitForOutput(/relays output2 false/);
  t.like(await run("write", "relays", "output2", "ON"), { code: 0, stdout: "true\n" });
  await watcher.waitForOutput(/relays output2 true/);
  t.is(await watcher.stop("SIGINT"), 0);
  t.notRegex(watcher.stdout, /output1|temperature/);
});

test.serial("--watch fails when the bridge goes", async (t) => {
  const { start, bridge } = await withRelays(t);
  const watcher = start("read", "--watch", "--json");
  await watcher.waitForOutput(/"name":"temperature1"/);
  await bridge.stop();
  t.is(await watcher.exited, 3);
});

test.serial("write runs a command with named arguments, and a dangerous one only with --confirm", async (t) => {
  const { run, quido } = await withRelays(t);
  t.regex((await run("write", "relays", "--commands")).stdout, /^setCommunication address= baud= --confirm$/m);
  t.is((await run("write", "relays", "--command", "writeUserData", "offset=0", "text=007=x")).code, 0);
  t.is(Buffer.from(quido.userData).toString().trim(), "007=x");
  const list = 'outputs=[{"output": 3, "on": true}]';
  t.like(await run("write", "relays", "--command", "setOutputs", list), { code: 0, stdout: "done\n" });

  const move = ["relays", "--command", "setCommunication", "address=50", "baud=115200"];
  t.regex((await run("write", ...move)).stderr, /add --confirm/);
  t.is(quido.address, 49);
  t.is((await run("write", ...move, "--confirm")).code, 0);
  t.is(quido.address, 50);
});

test.serial("write tells bad arguments from a device that does not answer", async (t) => {
  const { run, stations } = await withRelays(t);
  for (const words of [["output1"], ["output1", "perhaps"], ["--command", "reset", "now"]]) {
    t.is((await run("write", "relays", ...words)).code, 2, String(words));
  }
  t.regex((await run("write", "relays", "temperature1", "-5.5")).stderr, /read-only/);
  stations[0].powered = false;
  t.is((await run("write", "relays", "output1", "on")).code, 1);
});
