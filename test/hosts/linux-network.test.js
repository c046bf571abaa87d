import { createHash } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { run, start, VARIANTS } from "#test/hosts/linux-support.js";
import { testNeeding } from "#test/support/programs.js";

const test = testNeeding("gcc");
const LOOPBACK = "127.0.0.1";

/** Echoes through a small buffer, obeys back-pressure, and closes once the client has finished. */
const ECHO_SERVER = `
  const listener = await platform.network.listenTcp(0, (incoming) => {
    const bytes = new Uint8Array(3000);
    const timer = platform.createTimer(pump);
    let start = 0, end = 0;
    function pump() {
      if (start === end) {
        start = 0;
        end = stream.read(bytes, 0, bytes.length);
        if (end < 0) return stream.close(), timer.close();
      }
      start += stream.write(bytes, start, end - start);
      if (start === end && end > 0) timer.start(0);
    }
    const stream = incoming.accept({ onReadable: pump, onWritable: pump, onClosed: report });
  });
  report(listener.port);`;

async function connectTo(t, port) {
  const socket = connect({ port, host: LOOPBACK, allowHalfOpen: true });
  t.teardown(() => socket.destroy());
  await once(socket, "connect");
  return socket;
}

async function serve(t, onConnection) {
  const server = createServer(onConnection).listen(0, LOOPBACK);
  t.teardown(() => server.close());
  await once(server, "listening");
  return server.address().port;
}

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

for (const variant of VARIANTS) {
  test(`${variant}: megabytes come back whole to a client that has half closed`, async (t) => {
    const { next } = await start(t, ECHO_SERVER, { variant });
    const socket = await connectTo(t, await next());
    const sent = Uint8Array.from({ length: 3_000_000 }, (_, at) => at % 253);
    socket.end(sent);
    t.is(sha256(await buffer(socket)), sha256(sent));
  });

  test(`${variant}: a full socket takes less than a write, says when it has room, and delivers after close`, async (t) => {
    const script = `
      const bytes = new Uint8Array(50_000);
      let taken = 0, isFull = false;
      const stream = platform.network.connectTcp("localhost", input, { ...IGNORE, onWritable() {
        if (isFull) return stream.close(), report("closed");
        for (let count = bytes.length; count === bytes.length; taken += count) count = stream.write(bytes, 0, bytes.length);
        isFull = true;
        report(taken);
      } });
      report(stream.write(bytes, 0, 1));`;
    let peer;
    // Input that is never read must not turn the close into a reset.
    const port = await serve(t, (socket) => (peer = socket).write("unread"));
    const { next } = await start(t, script, { variant, input: port });
    t.is(await next(), 0);
    const taken = await next();
    t.is((await buffer(peer)).length, taken);
    t.is(await next(), "closed");
  });

  test(`${variant}: onReadable comes again only after a read, and the end of the stream reads as -1`, async (t) => {
    const script = `
      const bytes = new Uint8Array(4);
      let calls = 0;
      const stream = platform.network.connectTcp("127.0.0.1", input, { ...IGNORE, onReadable: () => calls++ });
      for (const expected of [1, 2, 3]) {
        await until(() => calls >= expected);
        await sleep(10);
        report([calls, stream.read(bytes, 1, 3)]);
      }
      await sleep(10);
      report([calls, stream.read(bytes, 0, 4), hexOf(bytes), failureOf(() => stream.read(bytes, 2, 3))]);
      stream.close();
      stream.close();`;
    const port = await serve(t, (socket) => socket.end("abcde"));
    t.deepEqual(await run(script, { variant, input: port }), [
      [1, 3],
      [2, 2],
      [3, -1],
      [3, -1, "00646563", "argument 3 must be a whole number from 0 to 2"],
    ]);
  });

  test(`${variant}: a reset, a refusal and a bad port come as onClosed, and nothing comes after close`, async (t) => {
    const script = `
      const { network } = platform;
      const reasonFor = (port) => new Promise((onClosed) => {
        const stream = network.connectTcp("127.0.0.1", port, { ...IGNORE, onClosed, onWritable() {
          stream.write(bytesOf("x"), 0, 1);
        } });
      });
      const gone = await network.listenTcp(0, () => {});
      gone.close();
      network.connectTcp("127.0.0.1", gone.port, { onReadable: report, onWritable: report, onClosed: report }).close();
      for (const port of [input, gone.port, 70000]) report(await reasonFor(port));`;
    const port = await serve(t, (socket) => socket.on("data", () => socket.resetAndDestroy()));
    const reasons = await run(script, { variant, input: port });
    t.regex(reasons.join("|"), /^Connection reset by peer\|Connection refused\|[^|]*0 to 65535$/);
  });

  test(`${variant}: a listener binds the given address, drops what is not accepted, and frees its port`, async (t) => {
    const script = `
      const { network } = platform;
      let late, count;
      const listener = await network.listenTcp(0, (incoming) => (late = incoming));
      report(await network.listenTcp(listener.port, () => {}).catch((error) => error.message === \`TCP port \${listener.port} is in use\`));
      report(await new Promise((onClosed) => network.connectTcp("127.0.0.1", listener.port, { ...IGNORE, onClosed })));
      const stream = network.connectTcp("127.0.0.2", listener.port, { ...IGNORE, onReadable() {
        count = stream.read(new Uint8Array(1), 0, 1);
      } });
      await until(() => count !== undefined);
      report([count, late.address.startsWith("127."), failureOf(() => late.accept(IGNORE)), network.state().address]);
      stream.close();
      listener.close();
      (await network.listenTcp(listener.port, () => {})).close();`;
    t.deepEqual(await run(script, { variant, bind: "127.0.0.2" }), [
      true,
      "Connection refused",
      [-1, true, "the connection is no longer on offer", "127.0.0.2"],
    ]);
  });

  test(`${variant}: UDP carries empty and largest datagrams, and multicast reaches each member`, async (t) => {
    const script = `
      const { network } = platform;
      const seen = [];
      const note = (name) => ({ onDatagram: (bytes, length, address) => seen.push([name, length, address].join(" ")) });
      const group = "239.255.48.5";
      const first = await network.openUdp(0, note("first"), { group });
      const second = await network.openUdp(first.port, note("second"), { group });
      const plain = await network.openUdp(0, note("plain"));
      const bytes = new Uint8Array(65_507);
      plain.send(bytes, 0, 5, group, first.port);
      plain.send(bytes, 0, 1, "127.0.0.2", first.port);
      plain.send(bytes, 0, 1, "not an address", plain.port);
      plain.send(bytes, 0, 0, "127.0.0.1", plain.port);
      plain.send(bytes, 0, bytes.length, "127.0.0.1", plain.port);
      await until(() => seen.length >= 4);
      await sleep(20);
      report(seen.sort());
      report(await network.openUdp(plain.port, note("")).catch((error) => error.message.replace(plain.port, "N")));
      for (const socket of [first, second, plain]) socket.close();`;
    t.deepEqual(await run(script, { variant }), [
      ["first 5", "plain 0", "plain 65507", "second 5"].map((text) => `${text} ${LOOPBACK}`),
      "UDP port N is in use",
    ]);
  });
}

test("a UDP socket may send a broadcast", async (t) => {
  const receiver = createSocket("udp4").bind(0, "127.255.255.255");
  t.teardown(() => receiver.close());
  await once(receiver, "listening");
  const received = once(receiver, "message");
  const script = `
    const socket = await platform.network.openUdp(0, {});
    socket.send(bytesOf("xhello"), 1, 5, "127.255.255.255", input);
    socket.close();`;
  await run(script, { input: receiver.address().port });
  t.is(String((await received)[0]), "hello");
});

test("TCP traffic, and datagrams from a known peer, allocate nothing", async (t) => {
  const script = `${ECHO_SERVER}
    const udp = await platform.network.openUdp(0, {
      onDatagram: (bytes, length, address, port) => udp.send(bytes, 0, length, address, port),
    });
    report(udp.port);`;
  const { host, next } = await start(t, script, { variant: "metered" });
  const tcp = await connectTo(t, await next());
  const udpPort = await next();
  const udp = createSocket("udp4").bind(0, LOOPBACK);
  t.teardown(() => udp.close());
  async function bounce() {
    for (let count = 0; count < 20; count++) {
      tcp.write("ping");
      await once(tcp, "data");
      udp.send("ping", udpPort, LOOPBACK);
      await once(udp, "message");
    }
  }
  await bounce();
  const counts = await host.count("work", bounce);
  t.like(counts, { slots: 0, chunks: 0, chunkBytes: 0 });
  t.true(counts.bytecodes > 0);
});
