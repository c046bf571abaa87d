/** Programs that we did not write, on both sides of the bridge. */
import { fileURLToPath } from "node:url";
import { encodeHex } from "#modules/bytes/hex.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { ENGINES, startBridgeProcess, startCli } from "#test/support/bridge-process.js";
import { runChild, startChild, waitFor } from "#test/support/children.js";
import { DEBIAN_PYTHON, testNeeding } from "#test/support/programs.js";
import { openPtyPair } from "#test/support/pty.js";

const MODBUS_PROTOCOLS = ["modbus-tcp", "modbus-udp", "modbus-rtu-tcp"];
const PYMODBUS = ["socat", "python:pymodbus", "python:serial_asyncio"];

const script = (name) => fileURLToPath(new URL(`python/${name}.py`, import.meta.url));

async function python(t, name, ...args) {
  const { code, stdout, stderr } = await runChild(t, DEBIAN_PYTHON, [script(name), ...args.map(String)]);
  t.is(code, 0, stderr);
  return stdout.trim();
}

function startRtuServer(t, pair) {
  return startChild(t, DEBIAN_PYTHON, [script("rtu_server"), pair.devicePath]).waitForOutput(/serving/);
}

function startBridge(t, engine, bus, protocols) {
  const listeners = protocols.map((protocol) => ({ protocol, port: 0 }));
  const config = { version: 1, http: { port: 0 }, buses: { main: { timeoutMs: 5000, ...bus } }, listeners };
  return startBridgeProcess(t, { engine, config });
}

async function bridgeToRtuServer(t, engine, protocols) {
  const pair = await openPtyPair(t);
  await startRtuServer(t, pair);
  return { pair, bridge: await startBridge(t, engine, { serial: pair.bridgePath, baud: 19200 }, protocols) };
}

/** mbpoll counts registers from 0 here. */
async function mbpoll(t, bridge, flags, ...values) {
  const args = `-1 -0 -o 10 -p ${bridge.port("modbus-tcp")} ${flags} 127.0.0.1`.split(" ");
  const { stdout, stderr } = await runChild(t, "mbpoll", [...args, ...values.map(String)]);
  return { values: [...stdout.matchAll(/^\[\d+\]:\s+(\d+)/gm)].map((match) => Number(match[1])), stderr };
}

for (const { engine, needs } of ENGINES) {
  const withMbpoll = testNeeding(...needs, ...PYMODBUS, "mbpoll");

  withMbpoll(`${engine}: mbpoll reads and writes a pymodbus RTU server, several at once`, async (t) => {
    const { bridge } = await bridgeToRtuServer(t, engine, ["modbus-tcp"]);
    await mbpoll(t, bridge, "-r 1", 11);
    await mbpoll(t, bridge, "-r 2", 22, 33);
    t.deepEqual((await mbpoll(t, bridge, "-r 0 -c 5")).values, [1000, 11, 22, 33, 1004]);
    await mbpoll(t, bridge, "-t 0 -r 6", 1, 0, 1);
    t.deepEqual((await mbpoll(t, bridge, "-t 0 -r 5 -c 4")).values, [0, 1, 0, 1]);
    t.regex((await mbpoll(t, bridge, "-r 500")).stderr, /Illegal data address/);

    const addresses = [10, 20, 30, 40, 50, 60];
    const reads = await Promise.all(addresses.map((address) => mbpoll(t, bridge, `-r ${address}`)));
    t.deepEqual(
      reads.flatMap(({ values }) => values),
      addresses.map((address) => 1000 + address),
    );
  });

  testNeeding(...needs, ...PYMODBUS)(`${engine}: pymodbus reads and writes through each Modbus listener`, async (t) => {
    const { bridge } = await bridgeToRtuServer(t, engine, MODBUS_PROTOCOLS);
    for (const protocol of MODBUS_PROTOCOLS) {
      const port = bridge.port(protocol);
      const expected = {
        registers: [1009, port, 1, 65535, 1013],
        coils: [false, true, false],
        longest: 125,
        exception: 2,
      };
      t.deepEqual(JSON.parse(await python(t, "modbus_client", protocol, port)), expected, protocol);
    }
  });

  testNeeding(...needs, ...PYMODBUS)(`${engine}: pyserial's rfc2217 client passes FF bytes both ways`, async (t) => {
    const { bridge } = await bridgeToRtuServer(t, engine, ["rfc2217"]);
    const ask = async (baud, request, length) =>
      (await python(t, "rfc2217_client", bridge.port("rfc2217"), baud, encodeHex(request), length)).toUpperCase();
    const write = rtuFrame([1, 6, 0, 7, 0xff, 0xff]);
    t.is(await ask(19200, write, 8), encodeHex(write));
    t.is(await ask(38400, rtuFrame([1, 3, 0, 7, 0, 1]), 7), encodeHex(rtuFrame([1, 3, 2, 0xff, 0xff])));
  });

  withMbpoll(`${engine}: a serial port that is unplugged gives "no path", and reopens by itself`, async (t) => {
    const { bridge, pair } = await bridgeToRtuServer(t, engine, ["modbus-tcp"]);
    t.deepEqual((await mbpoll(t, bridge, "-r 7")).values, [1007]);
    await pair.unplug();
    await waitFor(async () => /path unavailable/.test((await mbpoll(t, bridge, "-r 7")).stderr));
    await pair.plug();
    await startRtuServer(t, pair);
    t.is(await waitFor(async () => (await mbpoll(t, bridge, "-r 8")).values[0]), 1008);
  });

  testNeeding(...needs, "mbpoll")(`${engine}: a TCP bus reconnects when its device is back`, async (t) => {
    const first = startCli(t, ["simulate", "--port", "0"]);
    const [, port] = await first.waitForOutput(/simulator ready: tcp (\d+)\n/);
    const bridge = await startBridge(t, engine, { tcp: `127.0.0.1:${port}` }, ["modbus-tcp"]);
    t.deepEqual((await mbpoll(t, bridge, "-r 0")).values, [100]);
    await first.kill();
    await waitFor(async () => /path unavailable/.test((await mbpoll(t, bridge, "-r 0")).stderr));
    startCli(t, ["simulate", "--port", port]);
    t.is(await waitFor(async () => (await mbpoll(t, bridge, "-r 1")).values[0]), 200);
  });
}
