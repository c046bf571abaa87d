import { pbkdf2Sync } from "node:crypto";
import { nodeCrypto } from "#hosts/node/crypto.js";
import { ScriptedDevice } from "#tools/simulator/devices/scripted.js";
import { Lan } from "#tools/simulator/memory-network.js";
import { DEFAULT_ADDRESS, DEFAULT_SERIAL, MemoryPlatform } from "#tools/simulator/memory-platform.js";
import { PeerHost } from "#tools/simulator/peers.js";
import { Random } from "#tools/simulator/random.js";
import { VirtualClock } from "#tools/simulator/virtual-clock.js";
import { Wire } from "#tools/simulator/wire.js";

export const SERIAL_PATH = DEFAULT_SERIAL;
export const BRIDGE_ADDRESS = DEFAULT_ADDRESS;
export const CLIENT_ADDRESS = "192.0.2.20";

/** Node's digests, with seeded randomness and no thread pool, so that a run repeats exactly. */
export function repeatableCrypto(seed = 1) {
  const random = new Random(seed);
  return {
    ...nodeCrypto,
    randomBytes: (count) => random.bytes(count),
    stretch: async (password, salt, iterations) => new Uint8Array(pbkdf2Sync(password, salt, iterations, 32, "sha256")),
  };
}

/**
 * A platform with one wire on SERIAL_PATH and a LAN, in virtual time. `options` go to both Wire (baud, format, seed,
 * echo, faults, record, chunkBytes) and MemoryPlatform (isBoard, address, epochMs, page, …); `startMs` sets the clock.
 *
 *     const { platform, clock, wire, connect } = simulate({ baud: 19200 });
 *     wire.attach(new ModbusDevice({ unit: 1 })).cue("late");
 *     const client = connect(502);
 *     client.write(request);
 *     await clock.runMs(100); // or advanceMs(100), runUntil(() => …), resolve(promise)
 *     t.deepEqual(client.take(), reply);
 */
export function simulate(options = {}) {
  const clock = new VirtualClock(options.startMs, () => new Promise(setImmediate));
  const lan = new Lan(clock);
  const wire = new Wire(clock, options);
  const platform = new MemoryPlatform({ crypto: repeatableCrypto(options.seed), ...options, clock, lan });
  const hosts = new Map();

  const simulation = {
    clock,
    lan,
    wire,
    /** The current run; `reboot` replaces it. */
    platform,
    adapter: platform.attachSerial(SERIAL_PATH, wire),

    /** Another machine on the LAN, made on first use. */
    host(address = CLIENT_ADDRESS) {
      if (!hosts.has(address)) hosts.set(address, new PeerHost(lan, address));
      return hosts.get(address);
    },
    /** A TcpPeer connected to the platform's `port`. It may be written to at once. */
    connect: (port, from) => simulation.host(from).connect(simulation.platform.network.address, port),
    /** A server at CLIENT_ADDRESS, or `address`, for the platform to connect to. */
    listen: (port, onPeer, address) => simulation.host(address).listen(port, onPeer),
    openUdp: ({ port, group, address } = {}) => simulation.host(address).openUdp(port, group),

    /** Attaches a ScriptedDevice, whose `station` takes cues. */
    script(respond, stationOptions) {
      const device = new ScriptedDevice(respond);
      return Object.assign(device, { station: wire.attach(device, stationOptions) });
    },
    /** A further bus. Returns its adapter, which has `wire`. */
    addWire: (path, wireOptions) => simulation.platform.attachSerial(path, new Wire(clock, wireOptions)),
    /** A second bridge on the same LAN. */
    addPlatform: (address, more) =>
      new MemoryPlatform({ crypto: repeatableCrypto(lan.hosts.size + 1), ...more, clock, lan, address }),
    reboot: (reason, changes) => (simulation.platform = simulation.platform.reboot(reason, changes)),
  };
  return simulation;
}
