/** The virtual map, the RTU slave and the Modbus TCP bus, between programs that we did not write. */
import { once } from "node:events";
import { createServer } from "node:net";
import { fileURLToPath } from "node:url";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { runChild, startChild, waitFor } from "#test/support/children.js";
import { DEBIAN_PYTHON, testNeeding } from "#test/support/programs.js";
import { openPtyPair } from "#test/support/pty.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { UmbDevice } from "#tools/simulator/devices/umb.js";

const LOOPBACK = "127.0.0.1";
const PATIENT = { timeoutMs: 10_000 };
const WEATHER = { bus: "main", profile: "umb" };
const RELAYS = { bus: "main", profile: "quido", address: 0x31 };
const LISTENER = { protocol: "modbus-tcp", port: 0 };

async function startDevices(t) {
  const weather = new UmbDevice();
  const quido = new Quido({});
  weather.channels[100].value = -7.25;
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    socket.on("data", (heard) => {
      const reply = weather.answer(Uint8Array.from(heard)) ?? quido.answer(Uint8Array.from(heard));
      if (reply) socket.write(reply);
    });
  });
  t.teardown(() => server.close());
  await once(server.listen(0, LOOPBACK), "listening");
  return { quido, bus: { tcp: `${LOOPBACK}:${server.address().port}`, baud: 115200, ...PATIENT } };
}

async function startPymodbus(t) {
  const script = fileURLToPath(new URL("python/tcp_server.py", import.meta.url));
  const [, port] = await startChild(t, DEBIAN_PYTHON, [script]).waitForOutput(/serving (\d+)\n/);
  return { tcp: `${LOOPBACK}:${port}`, framing: "modbus-tcp", ...PATIENT };
}

const startBridge = (t, engine, config) =>
  startBridgeProcess(t, { engine, config: { version: 1, http: { port: 0 }, ...config } });

const valueOf = (bridge, id, name) =>
  waitFor(async () => (await bridge.api("GET", `/api/devices/${id}`)).body.values[name]?.value, `${id}'s ${name}`);

/** Returns a function that gives the numbers that mbpoll prints, or its complaint. It counts addresses from 0. */
function mbpollAt(t, link, place) {
  return async (flags, ...values) => {
    const args = [...`-1 -0 -o 10 ${link} ${flags}`.split(" "), place, ...values.map(String)];
    const { stdout, stderr } = await runChild(t, "mbpoll", args);
    return stderr.trim() || [...stdout.matchAll(/^\[\d+\]:\s+(\S+)/gm)].map((match) => Number(match[1]));
  };
}

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs, "mbpoll")(`${engine}: mbpoll reads a UMB temperature and switches a Quido relay`, async (t) => {
    const { quido, bus } = await startDevices(t);
    const entries = [{ address: 0, device: "weather", value: "temperature", type: "int32", scale: 0.01 }];
    const bridge = await startBridge(t, engine, {
      buses: { main: bus },
      listeners: [LISTENER],
      devices: { weather: WEATHER, relays: RELAYS },
      virtualMap: { maps: [{ unit: 100, entries: [{ ...entries[0], wordOrder: "low-first" }] }] },
    });
    const mbpoll = mbpollAt(t, `-p ${bridge.port("modbus-tcp")}`, LOOPBACK);
    await valueOf(bridge, "weather", "temperature");
    t.deepEqual(await mbpoll("-a 255 -t 4:float -B -r 1024 -c 2"), [-7.25, NaN]);
    t.deepEqual(await mbpoll("-a 100 -t 4:int -r 0"), [-725]);

    await valueOf(bridge, "relays", "temperature1");
    t.deepEqual(await mbpoll("-a 255 -t 0 -r 2049", 1), []);
    t.deepEqual(await mbpoll("-a 255 -t 4:float -B -r 2054", 1), []);
    t.deepEqual(quido.io.outputs, [false, true, false, true]);
    t.deepEqual(await mbpoll("-a 255 -t 0 -r 2048 -c 4"), [0, 1, 0, 1]);
    t.regex(await mbpoll("-a 255 -r 2048", 1), /Illegal data address/);

    const { body } = await bridge.api("GET", "/api/virtual-map.csv");
    t.regex(body, /^255,holding,1024,401025,2,float32,1,high-first,NaN,weather,temperature,.*°C,false,true\r$/m);
    t.is((await bridge.api("GET", "/api/virtual-map")).body.maps[1].entries[0].marker, -(2 ** 31));
  });

  const withAll = testNeeding(...needs, "mbpoll", "socat", "python:pymodbus");

  withAll(`${engine}: as an RTU master, mbpoll reaches a pymodbus TCP server and the map`, async (t) => {
    const [pair, plc, { bus }] = await Promise.all([openPtyPair(t), startPymodbus(t), startDevices(t)]);
    const routes = [{ units: "1-2", bus: "plc" }];
    const panel = { serial: pair.bridgePath, baud: 19200, role: "slave", unit: 10, routes, answerMs: 10_000 };
    const bridge = await startBridge(t, engine, { buses: { main: bus, plc, panel }, devices: { weather: WEATHER } });
    const mbpoll = mbpollAt(t, "-m rtu -b 19200 -P none", pair.devicePath);
    await valueOf(bridge, "weather", "temperature");
    t.deepEqual(await mbpoll("-a 1 -r 3 -c 2"), [1003, 1004]);
    t.deepEqual(await mbpoll("-a 2 -r 3", 33), []);
    t.deepEqual(await mbpoll("-a 2 -r 4", 44, 55), []);
    t.deepEqual(await mbpoll("-a 1 -r 2 -c 4"), [1002, 33, 44, 55]);
    t.is((await mbpoll("-a 1 -r 0 -c 125")).at(-1), 1124);
    t.regex(await mbpoll("-a 1 -r 500"), /Illegal data address/);
    t.regex(await mbpoll("-a 3 -r 0 -o 0.3"), /timed out/);
    t.deepEqual(await mbpoll("-a 10 -t 4:float -B -r 1024"), [-7.25]);
  });

  withAll(`${engine}: a pymodbus TCP server is polled as a device, and reached at units 0 and 255`, async (t) => {
    const registers = [{ name: "limit", address: 40010, type: "uint16", scale: 0.5, access: "rw" }];
    const routes = [
      { units: 20, to: 0 },
      { units: 21, to: 255 },
    ];
    const bridge = await startBridge(t, engine, {
      buses: { plc: await startPymodbus(t) },
      listeners: [{ ...LISTENER, routes }],
      devices: { meter: { profile: "modbus", address: 255, registers } },
      virtualMap: { unit: 100 },
    });
    t.is(await valueOf(bridge, "meter", "limit"), 504.5);
    const mbpoll = mbpollAt(t, `-p ${bridge.port("modbus-tcp")}`, LOOPBACK);
    const { entries } = (await bridge.api("GET", "/api/virtual-map")).body.maps[0];
    const limit = `-a 100 -t 4:float -B -r ${entries.find(({ value }) => value === "limit").address}`;
    t.deepEqual(await mbpoll(limit), [504.5]);
    t.deepEqual(await mbpoll(limit, 21.5), []);
    t.deepEqual(await mbpoll("-a 20 -r 7"), [1007]);
    t.deepEqual(await mbpoll("-a 21 -r 8 -c 2"), [1008, 43]);
  });
}
