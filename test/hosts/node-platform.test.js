import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readdirSync, statSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import test from "ava";
import { nodeCrypto } from "#hosts/node/crypto.js";
import { NodeHost } from "#hosts/node/platform.js";
import { encodeHex } from "#modules/bytes/hex.js";
import { temporaryDirectory, waitFor } from "#test/support/children.js";
import { recordEvents } from "#test/support/stream-events.js";

function boot(t, options, onRestart) {
  const platform = new NodeHost({ onLog() {}, ...options }).boot(onRestart);
  t.teardown(() => platform.close());
  return platform;
}

async function connected(t) {
  const events = recordEvents();
  let stream;
  const { port } = await boot(t).network.listenTcp(0, (incoming) => (stream = incoming.accept(events)));
  const client = connect({ host: "127.0.0.1", port, allowHalfOpen: true });
  t.teardown(() => client.destroy());
  await waitFor(() => stream);
  return { client, stream, events };
}

test("a timer never fires early, and not at all once stopped", async (t) => {
  const platform = boot(t);
  const stopped = platform.createTimer(() => t.fail());
  for (const delayMs of [0, 1]) {
    stopped.start(delayMs);
    stopped.stop();
  }
  platform.createTimer(() => t.fail()).start(2 ** 32);
  for (let delayMs = 0; delayMs < 5; delayMs += 0.1) {
    const startMs = platform.nowMs();
    await new Promise((resolve) => platform.createTimer(resolve).start(delayMs));
    t.true(platform.nowMs() - startMs >= delayMs);
  }
});

test("an exception in a callback goes to onUncaught", async (t) => {
  const platform = boot(t);
  platform.createTimer(() => JSON.parse("{")).start(0);
  t.true((await new Promise(platform.system.onUncaught)) instanceof SyntaxError);
});

test("a client that has half-closed still gets what is written just before close", async (t) => {
  const { client, stream, events } = await connected(t);
  client.end("abc");
  await waitFor(() => events.seen.length > 0);
  await sleep(50);
  t.deepEqual(events.seen, ["readable"]);
  const bytes = new Uint8Array(8);
  t.deepEqual([stream.read(bytes, 0, 2), stream.read(bytes, 2, 6)], [2, 1]);
  await waitFor(() => stream.read(bytes, 0, 8) === -1);
  t.is(stream.write(bytes, 1, 2), 2);
  bytes.fill(0);
  stream.close();
  t.is(Buffer.concat(await client.toArray()).toString(), "bc");
});

test("writes go short while a client does not read, and all that was taken arrives", async (t) => {
  const { client, stream, events } = await connected(t);
  const block = new Uint8Array(10_000);
  let taken = 0;
  for (let count = block.length; count === block.length; taken += count) count = stream.write(block, 0, block.length);
  const received = client.toArray();
  await waitFor(() => events.seen.includes("writable"));
  stream.close();
  t.is(Buffer.concat(await received).length, taken);
});

test("a reset and a refused connection are reported", async (t) => {
  const { client, events } = await connected(t);
  client.resetAndDestroy();
  await waitFor(() => events.seen.includes("closed"));

  const { network } = boot(t);
  const listener = await network.listenTcp(0, () => {});
  await t.throwsAsync(
    network.listenTcp(listener.port, () => {}),
    { message: "address already in use" },
  );
  listener.close();
  (await network.listenTcp(listener.port, () => {})).close();
  const refused = recordEvents();
  network.connectTcp("127.0.0.1", listener.port, refused);
  t.is(await waitFor(() => refused.reason), "connection refused");
});

test("a datagram is answered, even just before close, and the port is then free", async (t) => {
  const { network } = boot(t);
  const udp = await network.openUdp(0, {
    onDatagram(bytes, length, address, port) {
      udp.send(bytes, 1, length - 1, address, port);
      udp.close();
    },
  });
  await t.throwsAsync(network.openUdp(udp.port, {}), { message: "address already in use" });
  const client = createSocket("udp4").bind(0, "127.0.0.1");
  t.teardown(() => client.close());
  client.send("ping", udp.port, "127.0.0.1");
  t.is(String((await once(client, "message"))[0]), "ing");
  await t.notThrowsAsync(network.openUdp(udp.port, {}));
});

test("areas and the log outlive the process, in files that only the owner reads", (t) => {
  const dataDir = temporaryDirectory(t);
  const first = boot(t, { dataDir });
  first.storage.area("config", 1).write(5000, Uint8Array.of(1, 2));
  first.system.writeLog("last words");

  const second = boot(t, { dataDir });
  const area = second.storage.area("config", 1);
  const bytes = new Uint8Array(4);
  area.read(4999, bytes);
  t.is(encodeHex(bytes), "FF0102FF");
  area.erase(4096, 4096);
  boot(t, { dataDir }).storage.area("config", 1).read(4999, bytes);
  t.is(encodeHex(bytes), "FFFFFFFF");
  t.throws(() => area.write(area.sizeBytes - 1, bytes), { instanceOf: RangeError });
  t.deepEqual(second.system.previousLog(), ["last words"]);
  for (const name of readdirSync(dataDir)) t.is(statSync(join(dataDir, name)).mode & 0o077, 0);
});

test("stretching gives RFC 7914's PBKDF2 vector", async (t) => {
  const key = await nodeCrypto.stretch(Buffer.from("passwd"), Buffer.from("salt"), 1);
  t.is(encodeHex(key), "55AC046E56E3089FEC1691C22544B605F94185216DDE0465E68B9D57C20DACBC");
});

test("a signature holds only for its own message and key", async (t) => {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const point = publicKey.export({ type: "spki", format: "der" }).subarray(-65);
  const signature = sign("sha256", Buffer.from("image"), { key: privateKey, dsaEncoding: "ieee-p1363" });
  const digestOf = (text) => {
    const hash = nodeCrypto.sha256();
    hash.update(Buffer.from(text));
    return hash.digest();
  };
  t.true(await nodeCrypto.verify(point, digestOf("image"), signature));
  t.false(await nodeCrypto.verify(point, digestOf("other"), signature));
  t.false(await nodeCrypto.verify(new Uint8Array(65).fill(4), digestOf("image"), signature));
  await t.throwsAsync(nodeCrypto.verify(point, createHash("sha256").update("image").digest(), signature));
});
