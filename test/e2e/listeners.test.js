// Every listener over a real loopback socket, on both engines. The bus is a TCP connection to simulated devices.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { ascii, bytes, hex, join, read } from "#test/listeners/rig.js";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { testNeeding } from "#test/support/programs.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { SpinelDevice } from "#tools/simulator/devices/spinel.js";
import { UmbDevice, umbFrame } from "#tools/simulator/devices/umb.js";

const LOOPBACK = "127.0.0.1";
const MBAP = [read(0xbeef, 1, 0x30), bytes("BE EF 00 00 00 05 01 03 02 00 94")];
const RTU = [bytes("01 03 00 30 00 01 84 05"), bytes("01 03 02 00 94 B9 EB")];
const SPINEL = [bytes("2A 61 00 05 31 02 F1 4B 0D"), bytes("2A 61 00 06 31 02 00 00 3B 0D")];
const RAW = [ascii("ping\xff"), ascii("pong\xff")];

/** By protocol: a request, and all that must come back. */
const EXCHANGES = {
  "modbus-tcp": MBAP,
  "modbus-udp": MBAP,
  "modbus-rtu-tcp": RTU,
  "spinel-tcp": SPINEL,
  "spinel-udp": SPINEL,
  "umb-tcp": [umbFrame(0x7001, 0xf001, 0x26), umbFrame(0xf001, 0x7001, 0x26, [0, 0])],
  "raw-tcp": RAW,
  "raw-udp": RAW,
  rfc2217: [
    join(bytes("FF FA 2C 02 00 FF F0"), ascii("ping\xff\xff")),
    join(bytes("FF FB 00 FF FD 00 FF FA 2C 66 08 FF F0"), ascii("pong\xff\xff")),
  ],
};

async function listen(t, onSocket) {
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    onSocket(socket);
  });
  // Its connections end with the bridge.
  t.teardown(() => server.close());
  await once(server.listen(0, LOOPBACK), "listening");
  return `${LOOPBACK}:${server.address().port}`;
}

async function startBridge(t, engine, listeners) {
  const modbus = new ModbusDevice();
  modbus.holdingRegisters[0x30] = 0x94;
  const pinged = { answer: (heard) => (hex(heard) === hex(RAW[0]) ? RAW[1] : undefined) };
  const devices = [modbus, new SpinelDevice(), new UmbDevice(), pinged];
  const tcp = await listen(t, (socket) =>
    socket.on("data", (heard) => {
      const reply = devices.map((device) => device.answer(Uint8Array.from(heard))).find(Boolean);
      if (reply) socket.write(reply);
    }),
  );
  const config = { version: 1, http: { port: 0 }, buses: { main: { tcp, timeoutMs: 30_000 } }, listeners };
  return startBridgeProcess(t, { engine, config });
}

async function collect(stream, length = Infinity) {
  let got = new Uint8Array();
  for await (const piece of stream) if ((got = join(got, piece)).length >= length) break;
  return got;
}

/** Half-closes after the request, so the bridge must both answer and then close. */
function askOverTcp(port, request) {
  return collect(connect({ host: LOOPBACK, port, allowHalfOpen: true }).end(request));
}

async function askOverUdp(port, request) {
  const socket = createSocket("udp4");
  await once(socket.bind(0, LOOPBACK), "listening");
  socket.send(request, port, LOOPBACK);
  const [reply] = await once(socket, "message");
  socket.close();
  return reply;
}

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs)(`${engine}: every listener answers its own client, all at once on one bus`, async (t) => {
    const protocols = Object.keys(EXCHANGES);
    const bridge = await startBridge(
      t,
      engine,
      protocols.map((protocol) => ({ protocol, port: 0 })),
    );
    const check = async (protocol) => {
      const [request, reply] = EXCHANGES[protocol];
      const ask = protocol.endsWith("udp") ? askOverUdp : askOverTcp;
      for (let round = 0; round < 3; round++)
        t.is(hex(await ask(bridge.port(protocol), request)), hex(reply), protocol);
    };
    await Promise.all(protocols.map(check));
  });

  testNeeding(...needs)(`${engine}: 64 pipelined reads and a half-close get 64 replies`, async (t) => {
    const bridge = await startBridge(t, engine, [{ protocol: "modbus-tcp", port: 0 }]);
    const [requests, expected] = MBAP.map((frame) => join(...Array(64).fill(frame)));
    t.deepEqual(await askOverTcp(bridge.port("modbus-tcp"), requests), expected);
  });

  testNeeding(...needs)(`${engine}: raw-tcp dials a server, and again after that hangs up`, async (t) => {
    const answers = [];
    let onSecondAnswer;
    const done = new Promise((resolve) => (onSecondAnswer = resolve));
    const server = await listen(t, async (socket) => {
      socket.write(RAW[0]);
      const answer = await collect(socket, RAW[1].length).catch(String);
      if (answers.push(answer) === 2) onSecondAnswer();
    });
    await startBridge(t, engine, [{ protocol: "raw-tcp", connect: server }]);
    await done;
    t.deepEqual(answers.slice(0, 2), [RAW[1], RAW[1]]);
  });
}
