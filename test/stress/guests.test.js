// Who gives way when places or memory run short, on a whole bridge in virtual time.
import test from "ava";
import { NO_MEMORY } from "#modules/system/guests.js";
import { read, replies } from "#test/listeners/rig.js";
import { formatRequest } from "#test/support/api.js";
import { PASSWORD, simulateBridge } from "#test/support/simulated-bridge.js";
import { BRIDGE_ADDRESS } from "#test/support/simulation.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";

const [HOG, MODEST, OTHER] = ["192.0.2.61", "192.0.2.62", "192.0.2.63"];
const [HTTP, MODBUS, SPINEL, JSON_UDP] = [80, 502, 10001, 48485];
const KB = 1024;

/** With `freeBytes`, the heap has that much free at first, and each socket takes 2 KB of it. */
async function start(freeBytes, config) {
  const listeners = [
    { protocol: "modbus-tcp", port: MODBUS },
    { protocol: "spinel-tcp" },
    { protocol: "json-udp", allow: ["192.0.2.0/24"] },
    { protocol: "modbus-udp", port: MODBUS },
  ];
  const prepare = ({ wire }) => wire.attach(new ModbusDevice({ unit: 1 }));
  const world = await simulateBridge({ listeners, ...config }, { isBoard: true, prepare });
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
  async function isServed(from, withinMs = 200) {
    const [peer] = await connect(MODBUS, from, 1, read(7, 1, 0));
    await clock.runMs(withinMs);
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

test("an address that fills a listener with more requests than can be queued gives way", async (t) => {
  const { connect } = await start();
  const flood = await connect(SPINEL, HOG, 8, Buffer.from("2a610005310251eb0d".repeat(400), "hex"));
  const [newcomer] = await connect(SPINEL, MODEST);
  t.deepEqual([openOf(flood), newcomer.closed], [7, false]);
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
  t.is(openOf(hoard), 4);
  const [listener] = (await api.call("GET", "/api/status")).body.listeners;
  t.is(listener.counters.refusedClients, 4);
  await connectServed(HOG, 8);
  t.true(await isServed(MODEST));
  t.true(await isServed(OTHER));
  t.true(openOf(hoard) < 4);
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
  heap.freeBytes = 14 * KB;
  t.deepEqual([await leases(), openOf(viewers)], [1, 1]);
});

test("however full the heap, each server takes one client, and a flood does not cost a collection each", async (t) => {
  const { connect, isServed, api, heap, clock } = await start(11 * KB);
  t.true(await isServed(MODEST, 1500));
  t.false(await isServed(OTHER, 1500));
  t.is((await api.call("GET", "/api/config")).status, 200);
  t.like(await api.call("GET", "/api/status", undefined, { token: undefined }), {
    status: 503,
    body: { error: NO_MEMORY },
  });
  heap.collections = 0;
  const flood = await connect(MODBUS, HOG, 40);
  t.true(heap.collections <= 3);
  await clock.runMs(31_000);
  t.is(openOf(flood), 0);
});

test("short of memory, requests take turns, and one that stalls loses its turn", async (t) => {
  const { connect, api, clock } = await start(28 * KB);
  const [stalled] = await connect(HTTP, HOG, 2, "GET /api/sta");
  const startMs = clock.nowMs();
  t.is((await api.call("GET", "/api/identity", undefined, { from: MODEST })).status, 200);
  t.regex(Buffer.from(stalled.take()).toString(), /^HTTP\/1.1 408/);
  t.is(Math.round((clock.nowMs() - startMs) / 1000), 2, "it goes before the other address's second request");
});

test("with memory to spare, a stalled request holds up nobody, and keeps its time", async (t) => {
  const { connect, api, clock } = await start(60 * KB);
  const stalled = await connect(HTTP, HOG, 2, "GET /api/sta");
  t.is((await api.call("GET", "/api/identity", undefined, { from: MODEST })).status, 200);
  await clock.runMs(5000);
  t.deepEqual([openOf(stalled), stalled[0].take().length], [2, 0]);
});

test("a client that arrives in a passing shortage waits, and is served", async (t) => {
  const { connect, isServed, heap, clock } = await start(60 * KB);
  t.true(await isServed(OTHER));
  heap.freeBytes = 14 * KB;
  const [peer] = await connect(MODBUS, MODEST, 1, read(7, 1, 0));
  await clock.runMs(500);
  t.deepEqual([peer.closed, peer.take().length], [false, 0]);
  heap.freeBytes = 60 * KB;
  await clock.runMs(300);
  t.is(replies(peer.take()).length, 1);
});

test("a long frame is not decoded while the heap is short, and a short one is", async (t) => {
  const { api } = await start(22 * KB);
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

test("connections that have asked for nothing count with what they may take, and go first", async (t) => {
  const { connect, connectServed, isServed } = await start(40 * KB);
  const served = await connectServed(HOG, 2);
  const silent = await connect(SPINEL, HOG, 8);
  t.is(openOf(silent), 4);
  t.true(await isServed(MODEST));
  t.true(await isServed(OTHER));
  t.true(await isServed("192.0.2.64"));
  t.deepEqual([openOf(served), openOf(silent)], [2, 3]);
});

test("a long body without a token needs more free memory than one with it", async (t) => {
  const { api } = await start(22 * KB);
  const body = `{"protocol":"modbus-rtu","hex":"01","padding":1}`.padEnd(3900);
  t.regex((await api.call("POST", "/api/decode", body, { token: undefined })).body.error, /^this body needs/);
  t.regex((await api.call("POST", "/api/decode", body)).body.error, /padding/);
});

test("a datagram whose JSON would swell beyond the room is refused before it is parsed", async (t) => {
  const { openUdp, clock, heap } = await start(21 * KB);
  const asker = openUdp();
  async function ask() {
    asker.send(Buffer.from(`{"path":"/api/identity","body":[${"[],".repeat(180)}{}]}`), BRIDGE_ADDRESS, JSON_UDP);
    await clock.runMs(500);
    return JSON.parse(Buffer.from(asker.received.at(-1).bytes));
  }
  t.regex((await ask()).body.error, /^this request needs \d+ KB more memory/);
  heap.freeBytes = 90 * KB;
  t.is((await ask()).status, 200);
});

test("frames are 401 without a token, and 403 with one that only reads", async (t) => {
  const { api } = await start();
  const { token } = (await api.call("POST", "/api/tokens", { name: "panel", scope: "read" })).body;
  t.is((await api.call("GET", "/api/events?frames=true", undefined, { token: undefined })).status, 401);
  t.is((await api.call("GET", "/api/events?frames=true", undefined, { token })).status, 403);
});

test("for the owner's config, silent connections give way and polls pause, and then go on", async (t) => {
  const devices = { meter: { profile: "comet-modbus", address: 1, pollMs: 100 } };
  const { connect, connectServed, api, heap, clock, bridge } = await start(80 * KB, { devices });
  const served = await connectServed(MODEST, 2);
  const silent = await connect(SPINEL, HOG, 6);
  const { body: config } = await api.call("GET", "/api/config");
  const request = formatRequest("PUT", "/api/config", { body: JSON.stringify(config).padEnd(8000), token: PASSWORD });
  const polls = async () => {
    const { counters } = bridge.parts.buses.get("main");
    const before = counters.requests;
    await clock.runMs(3000);
    return counters.requests - before;
  };
  heap.freeBytes = 42 * KB;
  const [owner] = await connect(HTTP, OTHER, 1, request.subarray(0, -1));
  await clock.runMs(1000);
  t.is(await polls(), 0);
  owner.write(request.subarray(-1));
  t.true((await polls()) > 0);
  t.regex(Buffer.from(owner.take()).toString(), /^HTTP\/1.1 200/);
  t.deepEqual([openOf(served), openOf(silent)], [2, 4]);
});

test("the last quiet UDP peer gives way to a client that waits", async (t) => {
  const { openUdp, connect, clock, heap, bridge } = await start(60 * KB);
  openUdp().send(Buffer.from(read(1, 1, 0)), BRIDGE_ADDRESS, MODBUS);
  await clock.runMs(200);
  const peers = () => bridge.parts.listeners[3].listener.status().clients;
  t.is(peers(), 1);
  heap.freeBytes = 18 * KB;
  await connect(MODBUS, MODEST);
  t.is(peers(), 0);
});
