// Faults that users of other gateways report. "R(u,a)" reads one holding register at address a from unit u.
import test from "ava";
import { bytes, hex, join, mbap, read, replies, rig, write } from "./rig.js";

const TCP = { protocol: "modbus-tcp" };

test("crossed replies: two clients that use one transaction id each get their own answer", async (t) => {
  const { unit, client, run, wire } = await rig(t, TCP);
  unit(2);
  unit(3);
  const [a, b] = [client(), client()];
  a.write(read(1, 2, 0));
  run(2);
  b.write(read(1, 3, 0));
  run();
  t.deepEqual([replies(a.take()), replies(b.take())], [["1:2=200"], ["1:3=300"]]);
  t.is(wire.collisions, 0);
});

test("changed transaction id: ids come back unchanged and once, in exceptions too", async (t) => {
  const { unit, client, ask } = await rig(t, TCP, { bus: { missesMax: 0 } });
  unit(1);
  const ids = [1, 0, 0xffff, 1];
  const peer = client();
  for (const [to, address, answer] of [
    [1, 0, "=100"],
    [1, 5000, "!02"],
    [9, 0, "!0B"],
  ]) {
    const got = ask(peer, join(...ids.map((id) => read(id, to, address))), 5000);
    t.deepEqual(
      replies(got),
      ids.map((id) => `${id}:${to}${answer}`),
    );
  }
});

test("reply outlives its client: the newcomer in its slot sees only its own register", async (t) => {
  const { unit, client, run, sent } = await rig(t, { ...TCP, clientsMax: 1 });
  unit(1, { turnaroundMs: 100 });
  const leaver = client();
  leaver.write(join(read(1, 1, 0), write(2, 1, 9, 7), read(3, 1, 0)));
  run(20);
  leaver.reset();
  const newcomer = client();
  newcomer.write(read(1, 1, 9));
  run(2000);
  t.deepEqual(replies(newcomer.take()), ["1:1=109"]);
  t.deepEqual(sent(), ["01 03 00 00 00 01 84 0A", "01 03 00 09 00 01 54 08"]);
});

test("repeated broadcast: it goes out once despite retries, unanswered, and a pause follows", async (t) => {
  const { unit, client, ask, bus, wire, sent } = await rig(t, TCP, { bus: { retries: 3 } });
  unit(1);
  const got = ask(client(), join(bytes("00 01 00 00 00 06 00 06 00 01 00 2A"), read(2, 1, 1)), 3000);
  t.deepEqual(replies(got), ["2:1=42"]);
  t.deepEqual(sent(), ["00 06 00 01 00 2A 58 04", "01 03 00 01 00 01 D5 CA"]);
  t.true(wire.frames[1].startMs - wire.frames[0].endMs >= 100);
  t.is(bus.counters.timeouts, 0);
});

test("MBAP framing: a request split at any byte is served", async (t) => {
  const { unit, client, ask } = await rig(t, TCP);
  unit(1);
  const request = write(0x0103, 1, 4, 44);
  for (let cut = 1; cut < request.length; cut++) {
    const peer = client();
    t.is(ask(peer, request.subarray(0, cut), 1000).length, 0);
    t.deepEqual(replies(ask(peer, request.subarray(cut))), ["259:1 ok"]);
    peer.close();
  }
});

test("MBAP framing: a wrong length never reaches the bus", async (t) => {
  const { unit, client, ask, sent } = await rig(t, TCP);
  unit(1);
  const [short, long, huge] = [client(), client(), client()];
  t.deepEqual(replies(ask(short, bytes("00 01 00 00 00 05 01 03 00 00 00 01"))), ["1:1!03"]);
  t.deepEqual(replies(ask(long, bytes("00 01 00 00 00 07 01 03 00 00 00 01 00"))), ["1:1!03"]);
  t.is(ask(huge, bytes("00 01 00 00 FF FF 01 03 00 00 00 01")).length, 0);
  t.true(huge.closed);
  t.deepEqual(sent(), []);
});

test("MBAP framing: a half-sent frame times out and holds up no one else", async (t) => {
  const { unit, client, ask, run, diagnostic } = await rig(t, { ...TCP, idleTimeoutMs: 0 });
  unit(1);
  const [stuck, other] = [client(), client()];
  stuck.write(read(1, 1, 0).subarray(0, 9));
  t.deepEqual(replies(ask(other, read(1, 1, 2), 30)), ["1:1=102"]);
  run(5000);
  t.deepEqual([stuck.closed, other.closed], [true, false]);
  t.regex(diagnostic(), /part of a frame/);
});

test("every second request lost: 100 reads on one socket and 100 with a socket each give 200 answers", async (t) => {
  const { unit, client, connect, listener, ask } = await rig(t, { ...TCP, clientsMax: 1 });
  unit(1);
  const got = [];
  const steady = client();
  for (let id = 0; id < 100; id++) got.push(...replies(ask(steady, read(id, 1, id), 30)));
  steady.close();
  for (let id = 100; id < 200; id++) {
    const peer = connect(listener.port);
    got.push(...replies(ask(peer, read(id, 1, id), 30)));
    peer.close();
  }
  t.deepEqual(
    got,
    Array.from({ length: 200 }, (_, id) => `${id}:1=${100 + id}`),
  );
});

// The first has an impossible MBAP length; the second passes for the start of a longer frame.
for (const frame of ["08 04 00 00 00 01 31 53", "01 03 00 00 00 0A C5 CD"]) {
  test(`wrong framing for the port: RTU bytes ${frame} close the connection, and the diagnostics say why`, async (t) => {
    const { client, ask, sent, listener, log } = await rig(t, TCP);
    const peer = client();
    t.is(ask(peer, bytes(frame), 250).length, 0);
    t.true(peer.closed);
    t.regex(listener.status().lastDiagnostic.message, /seems to speak RTU over TCP/);
    t.regex(listener.status().lastDiagnostic.client, /^modbus-tcp 192\.0\.2\.20:\d+$/);
    t.regex(log.lines().at(-1), /RTU over TCP/);
    t.deepEqual(sent(), []);
  });
}

for (const [means, idleTimeoutMs, waitMs] of [
  ["idle time", 10_000, 10_000],
  ["keep-alive", 0, 120_000],
]) {
  test(`vanished peers: reaped by ${means}, they make way for a returning client`, async (t) => {
    const { unit, client, ask, run } = await rig(t, { ...TCP, idleTimeoutMs });
    unit(1);
    for (let count = 0; count < 8; count++) client().vanish();
    run(waitMs - 1000);
    t.true(client().closed);
    run(1000);
    t.deepEqual(replies(ask(client(), read(1, 1, 0))), ["1:1=100"]);
  });
}

test("one client too many: it is refused, and the others carry on", async (t) => {
  const { unit, client, run, counters, diagnostic } = await rig(t, { ...TCP, clientsMax: 3 });
  unit(1);
  const peers = [client(), client(), client()];
  peers.forEach((peer, index) => peer.write(read(1, 1, index)));
  t.true(client().closed);
  run(200);
  t.deepEqual(
    peers.map((peer) => replies(peer.take())),
    [["1:1=100"], ["1:1=101"], ["1:1=102"]],
  );
  t.is(counters().refusedClients, 1);
  t.regex(diagnostic(), /clientsMax/);
});

test("overload that never clears: the excess gets a prompt exception, and service recovers unaided", async (t) => {
  const { unit, client, ask, run, counters } = await rig(t, TCP, { record: false, chunkBytes: 16 });
  unit(1);
  const peer = client();
  const total = 12_000;
  let lateRefusals = 0;
  for (let id = 0; id < total; id++) {
    const refusals = replies(ask(peer, read(id, 1, 0), 5)).filter((reply) => reply.endsWith("!06"));
    lateRefusals += refusals.filter((reply) => reply !== `${id}:1!06`).length;
  }
  run(3000);
  const { replies: answered, busy } = counters();
  t.is(lateRefusals, 0);
  t.is(answered + busy, total);
  t.true(answered > 2400, `the bus did only ${answered} reads in a minute`);
  peer.take();
  t.deepEqual(replies(ask(peer, read(7, 1, 1), 30)), ["7:1=101"]);
});

test("leak on one path: writes that end in exceptions, timeouts and resets leave nothing behind", async (t) => {
  const options = { baud: 115200, record: false, chunkBytes: 64, bus: { timeoutMs: 10, missesMax: 0 } };
  const { unit, client, ask, run, platform, listener, bus } = await rig(t, TCP, options);
  unit(1);
  const round = () => {
    const peer = client();
    const batch = [
      write(1, 1, 0, 1),
      write(2, 1, 5000, 1),
      write(3, 9, 0, 1),
      mbap(4, 1, bytes("10 00 00 00 01 04 00")),
    ];
    const got = replies(ask(peer, join(...batch), 60)).sort();
    peer.write(join(...batch));
    run(3);
    peer.reset();
    run(30);
    return got.join();
  };
  round();
  const before = platform.openCounts();
  t.deepEqual(new Set(Array.from({ length: 500 }, round)), new Set(["1:1 ok,2:1!02,3:9!0B,4:1!03"]));
  t.deepEqual(platform.openCounts(), before);
  t.deepEqual([listener.status().clients, bus.status().waiting], [0, 0]);
});

test("a late reply is not taken for the answer to the request behind it", async (t) => {
  const { unit, client, ask } = await rig(t, TCP);
  unit(1).station.cue("late");
  const got = ask(client(), join(read(1, 1, 0), read(2, 1, 9)), 2000);
  t.is(hex(got), "00 01 00 00 00 03 01 83 0B 00 02 00 00 00 05 01 03 02 00 6D");
});
