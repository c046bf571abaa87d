import test from "ava";
import { Quido } from "#tools/simulator/devices/quido.js";
import { SpinelDevice } from "#tools/simulator/devices/spinel.js";
import { ENGINES } from "#test/support/bridge-process.js";
import { testNeeding } from "#test/support/programs.js";
import { bridgeOnBus, ESCAPES, HOSTILE } from "./live-bus.js";

const NARROW = ["--protocols", "spinel97", "--addresses", "49-50", "--timeout-ms", "1000"];

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs)(`${engine}: --add configures what was found, and device text stays text`, async (t) => {
    const odd = new SpinelDevice({ address: 50, identity: `Odd${HOSTILE}` });
    const { run, until } = await bridgeOnBus(t, [new Quido(), odd], {}, engine);
    const { code, stdout, stderr } = await run("scan", ...NARROW, "--add");
    t.is(code, 0, stderr);
    t.regex(stdout, /^spinel97 +49 +115200 8N1 +quido +quido-49 +Quido/m);
    t.regex(stdout, /^spinel97 50: No profile/m);
    await until("/api/devices/quido-49", ({ online }) => online);

    const again = await run("scan", ...NARROW, "--add", "--json");
    t.like(JSON.parse(again.stdout), { found: [{ configured: "quido-49" }, { model: `Odd${HOSTILE}` }] });
    t.deepEqual(JSON.parse(again.stdout).added, []);
    t.notRegex(stdout + stderr + again.stdout, ESCAPES);
  });
}

test("Ctrl-C cancels the scan on the bridge, and shows what was found", async (t) => {
  const { start, run, bridge } = await bridgeOnBus(t, [new Quido()]);
  const child = start("scan", "--protocols", "spinel97", "--addresses", "49-250", "--timeout-ms", "1000");
  await child.waitForOutput(/1 found/);
  t.like(await run("scan", "--depth", "quick"), { code: 1, stdout: "" });
  t.is(await child.stop("SIGINT"), 0);
  t.regex(child.stdout, /quido-49/);
  t.is((await bridge.api("GET", "/api/buses/main/scan")).body.state, "cancelled");
});

test("a clash has its own exit code, and --readdress resolves it", async (t) => {
  const { run } = await bridgeOnBus(
    t,
    [1, 2].map((serial) => new Quido({ product: 253, serial })),
  );
  const clash = await run("scan", ...NARROW);
  t.is(clash.code, 6);
  t.regex(clash.stdout, /--readdress/);
  const { code, stdout } = await run("scan", ...NARROW, "--readdress", "0253/0002=50", "--add", "--json");
  t.is(code, 0);
  t.like(JSON.parse(stdout), { moved: [{ from: 49, address: 50 }], added: ["quido-49", "quido-50"] });
});

test("the exit code tells an empty bus from a bad option and a wrong password", async (t) => {
  const { run } = await bridgeOnBus(t, []);
  const codes = [];
  for (const args of [
    ["--seconds", "0.2"],
    ["--addresses", "9-1"],
    ["--bus", "none"],
    ["--password", "wrong"],
  ]) {
    codes.push((await run("scan", ...args)).code);
  }
  t.deepEqual(codes, [5, 2, 2, 4]);
});
