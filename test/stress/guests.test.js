// Who gives way when places or memory run short, on a whole bridge in virtual time.
import test from "ava";
import { NO_MEMORY } from "#modules/system/guests.js";
import { read, replies } from "#test/listeners/rig.js";
import { formatRequest } from "#test/support/api.js";
import { simulateBridge } from "#test/support/simulated-bridge.js";
import { BRIDGE_ADDRESS } from "#test/support/simulation.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";

const [HOG, MODEST, OTHER] = ["192.0.2.61", "192.0.2.62", "192.0.2.63"];
const [HTTP, MODBUS, SPINEL, JSON_UDP] = [80, 502, 10001, 48485];
const KB = 1024;

/** With `freeBytes`, the heap has that much free at first, and each socket takes 2 KB of it. */
async function start(freeBytes) {
  const listeners = [
    { protocol: "modbus-tcp", port: MODBUS },
    { protocol: "spinel-tcp" },
    { protocol: "json-udp", allow: ["192.0.2.0/24"] },
  ];
  const prepare = ({ wire }) => wire.attach(new ModbusDevice({ unit: 1 }));
  const world = await simulateBridge({ listeners }, { isBoard: true, prepare });
  const { platform, clock } = world;
  const heap = { freeBytes, collections: 0 };
  if (freeBytes !== undefined) {
    const atRest = platform.openCounts().sockets;
    const takenBytes = () => (platform.openCounts().sockets - atRest) * 2 * KB;
    platform.system.memory = () => ({
      heapUsedBytes: 128 * KB - heap.freeBytes + takenBytes(),
      heapLimitBytes: 128 * KB,
    });
    platform.system.collectGarbage = () => heap.collections++;
  }
  async function connect(port, from, count = 1, request) {
    const peers = [];
    while (peers.length < count) {
      peers.push(world.connect(port, from));
      if (request) peers.at(-1).write(request);
      await clock.runMs(5);
    }
    return peers;
  }
  async function isServed(from) {
    const [peer] = await connect(MODBUS, from, 1, read(7, 1, 0));
    await clock.runMs(200);
    return replies(peer.take()).length === 1;
  }
  async function connectServed(from, count) {
    const peers = [];
    while (peers.length < count) {
      peers.push(...(await connect(MODBUS, from, 1, read(7, 1, 0))));
      await clock.runMs(200);
    }
    return peers;
  }
  return { ...world, heap, connectServed, connect, isServed };
}

const openOf = (peers) => peers.filter((peer) => !peer.closed).length;

test("an address that fills a listener with silent connections gives its oldest to a newcomer", async (t) => {
  const { connect, isServed } = await start();
  const silent = await connect(MODBUS, HOG, 8);
  t.false(await isServed(HOG));
  t.true(await isServed(MODEST));
  t.deepEqual([silent[0].closed, openOf(silent)], [true, 7]);
  t.false(await isServed(HOG));
});

test("a full listener takes no address's only place, nor one that waits for the bus", async (t) => {
  const spread = await start();
  for (let host = 100; host < 108; host++) await spread.connect(MODBUS, `192.0.2.${host}`);
  t.false(await spread.isServed(MODEST));

  const busy = await start();
  const waiting = await busy.connect(MODBUS, HOG, 8, read(1, 99, 0));
  const [newcomer] = await busy.connect(MODBUS, MODEST);
  t.deepEqual([openOf(waiting), newcomer.closed], [8, true]);
});

test("fresh unfinished requests from one address do not keep another from the API", async (t) => {
  const { connect, api } = await start();
  await connect(HTTP, HOG, 6, "GET /api/sta");
  t.is((await api.call("GET", "/api/identity", undefined, { from: HOG })).status, 503);
  t.is((await api.call("GET", "/api/identity", undefined, { from: MODEST })).status, 200);
});

test("clients are refused before they fill the heap, and the greediest makes room", async (t) => {
  const { connectServed, isServed, api } = await start(30 * KB);
  const hoard = await connectServed(HOG, 8);
  t.is(openOf(hoard), 6);
  const [listener] = (await api.call("GET", "/api/status")).body.listeners;
  t.is(listener.counters.refusedClients, 2);
  await connectServed(HOG, 8);
  t.true(await isServed(MODEST));
  t.true(await isServed(OTHER));
  t.true(openOf(hoard) < 6);
});

test("event streams and UDP leases give way too", async (t) => {
  const { connect, openUdp, clock, heap, api } = await start(60 * KB);
  const viewers = await connect(HTTP, HOG, 3, formatRequest("GET", "/api/events"));
  for (let lease = 0; lease < 3; lease++) {
    openUdp().send(Buffer.from('{"path":"/api/events"}'), BRIDGE_ADDRESS, JSON_UDP);
    await clock.runMs(50);
  }
  const leases = async () => (await api.call("GET", "/api/status")).body.listeners[2].leases;
  t.deepEqual([openOf(viewers), await leases()], [3, 3]);
  heap.freeBytes = 18 * KB;
  t.deepEqual([await leases(), openOf(viewers)], [1, 1]);
});

test("however full the heap, each server takes one client, and a flood does not cost a collection each", async (t) => {
  const { connect, isServed, api, heap } = await start(11 * KB);
  t.true(await isServed(MODEST));
  t.is((await api.call("GET", "/api/config")).status, 200);
  heap.collections = 0;
  t.is(openOf(await connect(MODBUS, HOG, 40)), 0);
  t.true(heap.collections <= 2);
});

test("short of memory, a request waits a moment for its address's other one, and is then refused", async (t) => {
  const { connect, api, heap, clock, platform } = await start(28 * KB);
  const [other] = await connect(HTTP, MODEST, 1, formatRequest("GET", "/api/identity"));
  const ask = () => api.call("GET", "/api/identity", undefined, { from: MODEST });
  t.is((await ask()).status, 200);
  other.write(`POST /api/decode HTTP/1.1\r\nHost: ${BRIDGE_ADDRESS}\r\nContent-Length: 9\r\n\r\n`);
  await clock.runMs(100);
  t.like(await ask(), { status: 503, body: { error: NO_MEMORY } });
  await clock.runMs(100);
  platform.createTimer(() => (heap.freeBytes = 60 * KB)).start(500);
  t.is((await ask()).status, 200);
});

test("a long frame is not decoded while the heap is short, and a short one is", async (t) => {
  const { api } = await start(26 * KB);
  const decode = async (bytes) =>
    (await api.call("POST", "/api/decode", { protocol: "modbus-rtu", hex: "01".repeat(bytes) })).body.error;
  t.regex(await decode(1900), /^this frame needs \d+ KB more memory/);
  t.notRegex((await decode(8)) ?? "", /memory/);
});

test("asking the API does not cost an address its own Modbus connections", async (t) => {
  const { connectServed, api, heap } = await start(60 * KB);
  const masters = await connectServed(MODEST, 4);
  heap.freeBytes = 21 * KB;
  t.is((await api.call("GET", "/api/identity", undefined, { from: MODEST })).status, 200);
  t.is(openOf(masters), 4);
});

test("well before the heap is short, an address keeps only two connections that have asked for nothing", async (t) => {
  const { connect, isServed, heap } = await start(80 * KB);
  const silent = await connect(SPINEL, HOG, 6);
  t.is(openOf(silent), 6);
  heap.freeBytes = 40 * KB;
  t.true(await isServed(MODEST));
  t.is(openOf(silent), 2);
  heap.freeBytes = 36 * KB;
  t.is(openOf(await connect(HTTP, HOG)), 1, "the server's first");
  t.is(openOf(await connect(SPINEL, HOG)), 0);
});

test("a long body without a token needs much more free memory than one with it", async (t) => {
  const { api } = await start(36 * KB);
  const body = { protocol: "modbus-rtu", hex: "01", padding: "x".repeat(3900) };
  t.regex((await api.call("POST", "/api/decode", body, { token: undefined })).body.error, /^this body needs/);
  t.regex((await api.call("POST", "/api/decode", body)).body.error, /padding/);
});
