import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import test from "ava";
import { runCli, startCli } from "#test/support/bridge-process.js";
import { runChild, temporaryDirectory, waitFor } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";
import { openPtyPair } from "#test/support/pty.js";

const READY = /simulator ready: tcp (\d+)\n/;

testNeeding("socat", "mbpoll")("mbpoll writes and reads the simulated Modbus device on a pty", async (t) => {
  const path = join(temporaryDirectory(t), "my bus, 1");
  const simulator = startCli(t, ["simulate", "--pty", path, "--baud", "19200"]);
  await simulator.waitForOutput(READY);
  const mbpoll = async (flags, ...values) =>
    (await runChild(t, "mbpoll", [..."-1 -m rtu -P none -o 10".split(" "), ...flags.split(" "), path, ...values]))
      .stdout;
  const read = async (flags) => [...(await mbpoll(flags)).matchAll(/^\[\d+\]:\s+(\d+)/gm)].map((match) => +match[1]);
  await mbpoll("-r 2", "7", "8");
  await mbpoll("-r 4", "9");
  t.deepEqual(await read("-c 4"), [100, 7, 8, 9]);
  await mbpoll("-t 0 -r 8", "1", "0", "1");
  await mbpoll("-t 0 -r 11", "1");
  t.deepEqual(await read("-t 0 -r 7 -c 6"), [0, 1, 0, 1, 1, 0]);
  t.deepEqual(await read("-t 1 -c 4"), [1, 0, 1, 1]);
  t.regex(await mbpoll("-u"), /Ferry485/);
  t.is(await simulator.stop("SIGINT"), 0);
  t.false(existsSync(path));
});

testNeeding("socat", "mbpoll")("it answers on a given serial port, and ends when that is lost", async (t) => {
  const pair = await openPtyPair(t);
  const simulator = startCli(t, ["simulate", "--serial", pair.devicePath]);
  await simulator.waitForOutput(READY);
  t.regex(
    (await runChild(t, "mbpoll", [..."-1 -m rtu -P none -o 10".split(" "), pair.bridgePath])).stdout,
    /\[1\]:\s+100/,
  );
  await pair.unplug();
  t.is(await simulator.exited, 1);
  t.regex(simulator.stderr, /device: the port is gone/);
});

test("on TCP, the faults asked for strike and are traced", async (t) => {
  const simulator = startCli(t, ["simulate", "--port", "0", "--echo", "--double", "100%", "--trace"]);
  const client = connect(Number((await simulator.waitForOutput(READY))[1]), "127.0.0.1");
  t.teardown(() => client.destroy());
  let heard = "";
  client.on("data", (bytes) => (heard += bytes)).end("*B0CP\r");
  await waitFor(() => heard.length >= 20);
  t.is(heard, "*B0CP\r*B0006\r*B0006\r");
  await simulator.waitForOutput(/client: 2A 42 30 43 50 0D\n/);
});

test("a bad flag is refused by name, and --pty replaces no file", async (t) => {
  const { code, stderr } = await runCli(t, ["simulate", "--noise", "5"]);
  t.is(code, 2);
  t.regex(stderr, /--noise.*from 0 to 1/);
  const path = join(temporaryDirectory(t), "notes");
  writeFileSync(path, "keep");
  t.like(await runCli(t, ["simulate", "--pty", path]), { code: 2 });
  t.is(readFileSync(path, "utf8"), "keep");
});
