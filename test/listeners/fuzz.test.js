import test from "ava";
import { LISTENER_KINDS } from "#modules/listeners/registry.js";
import { encodeSpinel97 } from "#modules/protocols/spinel/format97.js";
import { umbFrame } from "#tools/simulator/devices/umb.js";
import { Random } from "#tools/simulator/random.js";
import { ascii, bytes, join, mbap, read, replies, rig, write } from "./rig.js";

const FAST = { baud: 115200, chunkBytes: 64, bus: { timeoutMs: 10, missesMax: 0, broadcastPauseMs: 5 } };
const SEEDS = [1, 2, 3];
const SAMPLES = [
  read(1, 1, 0),
  write(2, 1, 0, 1),
  bytes("01 03 00 30 00 01 84 05"),
  encodeSpinel97(0x31, 2, 0xe4),
  ascii("*B1SR\r*A31xE101\r7001:4E:ID=5\r\n"),
  umbFrame(0x7001, 0xf001, 0x22, [0, 0, 1, 9]),
  bytes("FF FA 2C 01 00 00 25 80 FF F0 FF FB 2C FF FA 2C 0C 03 FF F0"),
  bytes("FF FA 2C 08 FF F0"),
  bytes("FF FA 2C 09 FF F0 FF FA 2C 00 FF F0"),
];

function mutate(random, sample) {
  const data = [...sample];
  for (let edits = random.integer(0, 3); edits > 0; edits--) {
    const added = random.chance(0.7) ? [random.pick([0, 1, 0xff, 0x0d, 0x2a, random.integer(0, 255)])] : [];
    data.splice(random.integer(0, data.length), random.integer(0, 1), ...added);
  }
  return data;
}

for (const { protocol, transport } of LISTENER_KINDS.filter((kind) => kind.protocol !== "iqrf-udp")) {
  for (const seed of SEEDS) {
    test(`${protocol}, seed ${seed}: mangled input neither throws nor leaves a client or a transaction behind`, async (t) => {
      const source = { protocol, readOnly: seed === 2, idleTimeoutMs: transport === "udp" ? 1000 : 0 };
      const bench = await rig(t, source, { ...FAST, seed, record: false });
      const random = new Random(seed);
      const device = bench.unit(1);
      const before = bench.platform.openCounts().sockets;
      bench.lan.windowBytes = 300;
      for (let round = 0; round < 120; round++) {
        const peer = transport === "udp" ? bench.peer() : bench.client();
        if (random.chance(0.2)) peer.pause?.();
        for (let piece = random.integer(1, 8); piece > 0; piece--) {
          peer.write(random.chance(0.1) ? random.bytes(random.integer(1, 1400)) : mutate(random, random.pick(SAMPLES)));
          bench.run(random.pick([0, 1, 30, 600]));
        }
        peer[random.pick(["close", "reset"])]?.();
      }
      bench.run(3_600_000);
      t.deepEqual([bench.listener.status().clients, bench.bus.status().waiting], [0, 0]);
      t.is(bench.platform.openCounts().sockets, before);
      if (source.readOnly) t.is(device.writeCount, 0);
    });
  }
}

for (const seed of SEEDS) {
  test(`MBAP, seed ${seed}: any PDU under a good header, split anywhere, gets exactly one reply`, async (t) => {
    const { unit, client, run } = await rig(t, { protocol: "modbus-tcp" }, { ...FAST, seed, record: false });
    const random = new Random(seed);
    unit(1);
    const peer = client();
    const ids = Array.from({ length: 600 }, (_, id) => id);
    for (const id of ids) {
      // Function 08 is left out, as one of its requests is never answered.
      const code = random.pick([1, 2, 3, 4, 5, 6, 7, 15, 16, 17, 20, 21, 22, 23, 24, 43, random.integer(9, 255), 0]);
      const data = random.bytes(random.pick([0, 1, 4, 4, 4, 7, random.integer(0, 252)]));
      peer.writeSplit(mbap(id, random.integer(1, 2), [code, ...data]), random.integer(1, 20), 0.01);
      run(random.integer(3, 40));
    }
    run(10_000);
    t.deepEqual(
      replies(peer.take())
        .map((reply) => parseInt(reply))
        .sort((a, b) => a - b),
      ids,
    );
  });

  test(`RFC 2217, seed ${seed}: the bus gets the data and nothing else, whatever commands are mixed in`, async (t) => {
    const { client, run, wire } = await rig(t, { protocol: "rfc2217" }, { ...FAST, seed });
    const random = new Random(seed);
    const escape = (data) => [...data].flatMap((byte) => (byte === 255 ? [255, 255] : [byte]));
    const tricky = (count) => Array.from({ length: count }, () => random.pick([255, 250, 240, random.integer(0, 255)]));
    const data = [];
    const stream = [];
    for (let piece = 0; piece < 600; piece++) {
      const chunk = tricky(random.integer(0, 30));
      // Suspending and purging would lose data on purpose, and a new speed could take hours.
      const setting = [random.pick([44, 44, 24]), random.pick([0, 2, 3, 4, 5, 6, 7, 9, 10, 11, 99])];
      const commands = [
        [255, random.integer(251, 254), random.integer(0, 255)],
        [255, random.integer(241, 249)],
        [255, 250, ...setting, ...escape(tricky(random.pick([0, 1, 1, 40]))), 255, 240],
      ];
      data.push(...chunk);
      stream.push(...escape(chunk), ...random.pick(commands));
    }
    client().writeSplit(stream, random.integer(1, 200), 1);
    run(60_000);
    t.deepEqual(join(...wire.framesFrom("bridge").map((frame) => frame.bytes)), Uint8Array.from(data));
  });
}
