import test from "ava";
import { lineOf } from "#modules/bus/line.js";
import { PowerCut } from "#tools/simulator/memory-flash.js";
import { KEEP_ALIVE_MS } from "#tools/simulator/memory-network.js";
import { Random } from "#tools/simulator/random.js";
import { BRIDGE_ADDRESS, CLIENT_ADDRESS, SERIAL_PATH, simulate } from "#test/support/simulation.js";
import { recordEvents } from "#test/support/stream-events.js";

async function connected() {
  const simulation = simulate();
  const events = recordEvents();
  let stream;
  await simulation.platform.network.listenTcp(502, (incoming) => (stream = incoming.accept(events)));
  const client = simulation.connect(502);
  simulation.clock.advanceMs(1);
  return { ...simulation, events, stream, client };
}

test("timers fire in order, once, and never early, however far the clock has run", (t) => {
  const { platform, clock } = simulate({ startMs: 2 ** 42 });
  const random = new Random(3);
  const startMs = clock.nowMs();
  const fired = [];
  const delays = Array.from({ length: 300 }, () => random.fraction() * 100);
  const timers = delays.map((delayMs) =>
    platform.createTimer(() => {
      t.true(clock.nowMs() - startMs >= delayMs);
      fired.push(delayMs);
    }),
  );
  for (const timer of timers) timer.start(random.fraction() * 100);
  timers.forEach((timer, index) => (index % 3 === 0 ? timer.close() : timer.start(delays[index])));
  clock.advanceMs(101);
  t.is(platform.openCounts().timers, 200);
  t.is(fired.length, 200);
  t.true(fired.every((delayMs, index) => index === 0 || delayMs > fired[index - 1] - 0.002));
});

test("promise jobs run between events", async (t) => {
  const { platform, clock } = simulate();
  const sleep = (ms) => new Promise((resolve) => platform.createTimer(resolve).start(ms));
  await clock.resolve(sleep(5).then(() => sleep(7)));
  t.is(clock.nowMs(), 12);
  await t.throwsAsync(clock.resolve(sleep(100), 50), { message: /still waiting/ });
});

test("onReadable comes again only after a read, and the end of the stream is read last", async (t) => {
  const { clock, client, stream, events } = await connected();
  client.writeSplit([1, 2, 3]);
  clock.advanceMs(10);
  client.end();
  clock.advanceMs(10);
  t.deepEqual(events.seen, ["readable"]);
  const bytes = new Uint8Array(8);
  t.is(stream.read(bytes, 0, 8), 3);
  clock.advanceMs(1);
  t.is(stream.read(bytes, 0, 8), -1);
  t.is(stream.write(bytes, 1, 2), 2);
  stream.close();
  clock.advanceMs(1);
  t.deepEqual(events.seen, ["readable", "readable"]);
  t.deepEqual([...client.take()], [2, 3]);
  t.true(client.ended);
});

test("writes go short while the client does not read", async (t) => {
  const { clock, client, stream, events, lan } = await connected();
  client.pause();
  t.is(stream.write(new Uint8Array(10_000), 0, 10_000), lan.windowBytes);
  clock.advanceMs(10);
  t.deepEqual(events.seen, []);
  client.resume();
  clock.advanceMs(1);
  t.deepEqual(events.seen, ["writable"]);
});

test("a reset is reported at once, and a vanished peer by keep-alive", async (t) => {
  for (const [how, waitMs] of Object.entries({ reset: 0, vanish: KEEP_ALIVE_MS })) {
    const { clock, client, events, platform } = await connected();
    client[how]();
    t.is(platform.openCounts().sockets, 1);
    await clock.runUntil(() => events.seen.includes("closed"), KEEP_ALIVE_MS);
    t.is(clock.nowMs(), 1 + waitMs);
    t.is(platform.openCounts().sockets, 0);
  }
});

test("a connection stalls while the link is down", async (t) => {
  const { clock, client, events, platform } = await connected();
  platform.network.setLink(false);
  client.write("a");
  clock.advanceMs(100);
  t.deepEqual(events.seen, []);
  platform.network.setLink(true);
  clock.advanceMs(1);
  t.deepEqual(events.seen, ["readable"]);
});

test("outgoing connections reach a test's server, or are refused", (t) => {
  const { platform, clock, listen } = simulate();
  listen(1883, (peer) => peer.write("hello"));
  const [served, refused] = [recordEvents(), recordEvents()];
  platform.network.connectTcp(CLIENT_ADDRESS, 1883, served);
  platform.network.connectTcp(CLIENT_ADDRESS, 1884, refused);
  clock.advanceMs(1);
  t.deepEqual([served.seen, refused.seen], [["writable", "readable"], ["closed"]]);
});

test("broadcasts reach every platform, and multicasts those that joined", async (t) => {
  const { platform, addPlatform, openUdp, clock } = simulate();
  const heard = [];
  const events = (name) => ({ onDatagram: (bytes) => heard.push(name + bytes[0]) });
  await platform.network.openUdp(5353, events("a"), { group: "224.0.0.251" });
  await addPlatform("192.0.2.11").network.openUdp(5353, events("b"));
  await t.throwsAsync(platform.network.openUdp(5353, events("c")), { message: /in use/ });
  ["255.255.255.255", "224.0.0.251", BRIDGE_ADDRESS].forEach((address, n) => openUdp().send([n], address, 5353));
  clock.advanceMs(1);
  t.deepEqual(heard, ["a0", "b0", "a1", "a2"]);
});

test("an unplugged port is lost, and cannot be opened until it is back", (t) => {
  const { platform, adapter, clock } = simulate();
  const events = recordEvents();
  const open = () => {
    platform.openSerial(SERIAL_PATH, lineOf(9600, "8N1"), events);
    clock.advanceMs(1);
  };
  open();
  adapter.unplug();
  open();
  adapter.plug();
  open();
  t.deepEqual(events.seen, ["writable", "closed", "closed", "writable"]);
});

test("a power cut leaves a write half done, and halts the platform", (t) => {
  const { platform, reboot, clock } = simulate();
  platform.createTimer(() => t.fail()).start(1);
  platform.storage.cutPowerAfter(2);
  t.throws(() => platform.storage.area("config", 0).write(0, Uint8Array.of(1, 2, 3)), { instanceOf: PowerCut });
  clock.advanceMs(5);
  const area = reboot().storage.area("config", 0);
  const bytes = new Uint8Array(3);
  area.read(0, bytes);
  t.deepEqual([...bytes], [1, 2, 0xff]);
  t.throws(() => area.write(1, Uint8Array.of(0)), { message: /twice/ });
});

test("new firmware stays only if it is confirmed", (t) => {
  for (const confirmed of [false, true]) {
    const { platform, reboot } = simulate();
    const writer = platform.firmware.openIdleSlot(2);
    writer.write(Uint8Array.of(1, 2));
    writer.activate();
    const { firmware } = reboot("software");
    t.deepEqual([firmware.running, firmware.isOnTrial()], [1, true]);
    if (confirmed) firmware.confirm();
    reboot();
    t.deepEqual([firmware.running, firmware.isOnTrial()], [confirmed ? 1 : 0, false]);
  }
});

test("an exception goes to the handler, or else out of the clock", (t) => {
  const { platform, clock } = simulate();
  const timer = platform.createTimer(() => JSON.parse("{"));
  timer.start(1);
  t.throws(() => clock.advanceMs(1));
  platform.system.onUncaught((error) => t.true(error instanceof SyntaxError));
  timer.start(1);
  clock.advanceMs(1);
  t.is(platform.uncaught.length, 2);
});
