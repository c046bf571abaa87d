import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import test from "ava";
import { ENGINES, PASSWORD, runCli, startBridgeProcess, startCli } from "#test/support/bridge-process.js";
import { runChild, temporaryDirectory, waitFor } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";
import { openPtyPair } from "#test/support/pty.js";

const BARE = { version: 1, http: { port: 0 } };

function writeConfig(t, content) {
  const path = join(temporaryDirectory(t), "config.json");
  writeFileSync(path, content);
  return path;
}

/** Runs each command that the demo has printed, as a user would paste it, and returns all their output. */
async function followTour(t, child, env) {
  await child.waitForOutput(/Ctrl-C stops/);
  const outputs = [];
  for (const [, command] of child.stdout.matchAll(/^ {4}(\S.*)$/gm)) {
    // Plain curl exits with 0 whatever the status. A loaded machine may make a simulated device miss its time.
    const strict = command.replace(/^curl/, "curl --fail --noproxy '*'");
    const { stdout } = await waitFor(async () => {
      const result = await runChild(t, "sh", ["-c", strict], { env: { ...process.env, ...env } });
      return result.code === 0 && result;
    }, command);
    outputs.push(stdout);
  }
  return outputs.join("\n");
}

for (const { engine, needs } of ENGINES) {
  const onEngine = testNeeding(...needs);
  const run = (t, ...args) => runCli(t, ["run", "--engine", engine, ...args]);

  testNeeding(
    ...needs,
    "curl",
    "mbpoll",
  )(`${engine}: the commands that the demo prints work`, async (t) => {
    const demo = startCli(t, ["run", "--engine", engine, "--free-ports"]);
    const output = await followTour(t, demo);
    t.regex(demo.stdout, /^ferry485 ready: http \d+, modbus-tcp \d+, spinel-tcp \d+, json-udp \d+/m);
    t.regex(output, /\[4\]:\s+400/);
    t.regex(output.replaceAll(" ", ""), /010308006400C8012C0190.*2A61.*011001F00170/s);
    t.is(await demo.stop("SIGINT"), 0);
  });

  onEngine(`${engine}: a bad config ends the start with one line that names the field`, async (t) => {
    const config = { ...BARE, buses: { main: { tcp: "127.0.0.1:1", baud: "fast" } } };
    const { code, stdout, stderr } = await run(t, "--config", writeConfig(t, JSON.stringify(config)));
    t.is(code, 2);
    t.regex(stderr, /^ferry485: .*buses\.main\.baud.*\n$/m);
    t.notRegex(stdout + stderr, /ready|\n\s+at /);
  });

  onEngine(`${engine}: a port that is taken ends the start, and is named`, async (t) => {
    const server = createServer().listen(0, "127.0.0.1");
    t.teardown(() => server.close());
    await once(server, "listening");
    const { port } = server.address();
    const { code, stderr } = await run(t, "--config", writeConfig(t, JSON.stringify({ version: 1, http: { port } })));
    t.not(code, 0);
    t.regex(stderr, new RegExp(`^ferry485: .*${port}.*in use`, "im"));
  });

  onEngine(`${engine}: it listens on 127.0.0.1 alone, unless --bind names another address`, async (t) => {
    const answersAt = (bridge, address) =>
      fetch(`http://${address}:${bridge.port("http")}/api/identity`).then(
        (response) => response.ok,
        () => false,
      );
    const plain = await startBridgeProcess(t, { engine, config: BARE });
    t.deepEqual([await answersAt(plain, "127.0.0.1"), await answersAt(plain, "127.0.0.2")], [true, false]);
    const bound = await startBridgeProcess(t, { engine, config: BARE, args: ["--bind", "127.0.0.2"] });
    t.true(await answersAt(bound, "127.0.0.2"));
  });

  onEngine(`${engine}: --data keeps a stored config through a restart, a stop and a kill`, async (t) => {
    const bridge = await startBridgeProcess(t, { engine, config: BARE });
    const name = async () => (await bridge.api("GET", "/api/identity")).body.name;
    t.is((await bridge.api("PUT", "/api/config", { ...BARE, name: "boiler-room" })).status, 200);
    t.true((await bridge.api("POST", "/api/restart")).status < 300);
    await waitFor(() => bridge.readyCount() === 2);
    t.is(await name(), "boiler-room");
    t.is(await bridge.stop("SIGTERM"), 0);
    await bridge.start();
    await bridge.kill();
    await bridge.start();
    t.is(await name(), "boiler-room");
  });

  testNeeding(...needs, "socat")(`${engine}: --serial bridges a port with the default listeners`, async (t) => {
    const pair = await openPtyPair(t);
    await startCli(t, ["simulate", "--serial", pair.devicePath]).waitForOutput(/simulator ready/);
    const args = ["--serial", pair.bridgePath, "--baud", "19200", "--format", "8e1", "--free-ports"];
    const bridge = await startBridgeProcess(t, { engine, args });
    const { body: config } = await bridge.api("GET", "/api/config");
    t.like(config.buses.main, { serial: pair.bridgePath, baud: 19200, format: "8E1" });
    t.deepEqual(
      config.listeners.map(({ protocol }) => protocol),
      ["modbus-tcp", "spinel-tcp", "json-udp"],
    );
    const request = { protocol: "modbus-rtu", hex: "01 03 00 00 00 04 44 09" };
    const hex = await waitFor(async () => (await bridge.api("POST", "/api/buses/main/transact", request)).body.hex);
    t.regex(hex.replaceAll(" ", ""), /^010308006400C8/);
  });
}

testNeeding("curl", "mbpoll")("the demo never prints a password that the user has set", async (t) => {
  const env = { FERRY_PASSWORD: PASSWORD };
  const demo = startCli(t, ["run", "--free-ports"], env);
  t.regex(await followTour(t, demo, env), /"hex"/);
  t.false(demo.stdout.includes(PASSWORD));
});

test.serial("a config saved as UTF-16 with CRLF starts like a clean one", async (t) => {
  const text = JSON.stringify({ ...BARE, name: "kotelna č. 1" }, null, 2).replaceAll("\n", "\r\n");
  const bridge = await startBridgeProcess(t, {
    args: ["--config", writeConfig(t, Buffer.from(`\ufeff${text}`, "utf16le"))],
  });
  t.is((await bridge.api("GET", "/api/identity")).body.name, "kotelna č. 1");
});

test.serial("bad flags and unreadable files are refused with status 2, by name", async (t) => {
  const broken = writeConfig(t, '{\n  "version": 1\n  "name": "x"\n}');
  const cases = [
    [["--config", broken], /config\.json: .*line 3/],
    [["--config", `${broken}.missing`], /config\.json\.missing: no such file/],
    [["--config", broken, "--baud", "9600"], /--config.*cannot be used with.*--baud/],
    [["--free-ports", "--data", broken], /--data: cannot use/],
    [["--baud", "fast"], /--baud/],
    [["--format", "9X1"], /--format/],
    [["--bind", "everywhere"], /--bind/],
    [["--engine", "v8"], /--engine/],
  ];
  for (const [args, message] of cases) {
    const { code, stderr } = await runCli(t, ["run", ...args]);
    t.is(code, 2, stderr);
    t.regex(stderr, message);
  }
});
