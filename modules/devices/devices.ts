/** The device engine: all configured devices, and all that the rest of the bridge asks of them. */
import type { Bus } from "../bus/bus.js";
import type { Platform } from "../platform.js";
import { MODBUS_RTU } from "../protocols/modbus/rtu.js";
import type { BusProtocol } from "../protocols/protocol.js";
import { messageOf, Refusal } from "../system/errors.js";
import { Fields } from "../system/fields.js";
import type { Log } from "../system/log.js";
import { atOnce, type Turns } from "../system/turns.js";
import type { WallClock } from "../system/wall-clock.js";
import { differences, isSameDevice, readDeviceConfig } from "./config.js";
import { Device, NEW_HEALTH, NEW_POINTS, STARTED } from "./device.js";
import type { DeviceHost, ValueView } from "./device.js";
import { explainInTurns, inWords, matchMessage, type Frames } from "./explain.js";
import { encodeFields } from "./format/encode.js";
import type { Values } from "./format/fields.js";
import type { Command, DeviceConfig, Profile } from "./format/profile.js";
import { checkWrite, runCommand, setValue } from "./jobs.js";
import { Lane, speaks } from "./lane.js";
import { News } from "./news.js";
import type { DeviceSubscriber } from "./news.js";
import { pointsOf } from "./points.js";
import type { PointTable } from "./points.js";
import { PROFILES } from "./profiles/registry.js";
import type { RunnerHost, Sender } from "./runner.js";
import { Reasons } from "./value-store.js";

export interface DevicesOptions {
  readonly platform: Platform;
  readonly log: Log;
  readonly clock: WallClock;
  /** Asked anew at each `apply`. A Map will do. */
  readonly buses: { get(name: string): Bus | undefined };
  /** A command has changed a device's settings, and the engine follows already: store them. Undefined drops a field. */
  onConfigChange(id: string, patch: Record<string, unknown>): void;
  /** Whether the bridge itself answers as this Modbus unit, by the user's choice. */
  isVirtualUnit?(unit: number): boolean;
  readonly profiles?: readonly Profile[];
}

/** The slow part of applying a config, done ahead. Making one changes nothing. */
export interface Plan {
  readonly configs: Readonly<Record<string, DeviceConfig>>;
  /** Kept ones and new ones. */
  readonly devices: readonly Device[];
  // What it builds on.
  readonly from: readonly Device[];
  readonly changes: number;
}

function* wordsFor(device: Device, frames: Frames): Turns<string | undefined> {
  if (device.status === "wrong-model") return undefined;
  try {
    const explanation = yield* explainInTurns(device.profile, device.config, frames, device);
    yield 0;
    const words = inWords(explanation);
    return words && `${device.id}: ${words}`;
  } catch {
    return undefined;
  }
}

export class Devices implements DeviceHost, RunnerHost {
  readonly platform: Platform;
  readonly log: Log;
  readonly clock: WallClock;
  readonly profiles: readonly Profile[];
  readonly reasons = new Reasons();
  /** Set by whatever carries frames to devices that have no bus. */
  sender: Sender | undefined = undefined;
  sequence = 0;
  readonly #options: DevicesOptions;
  readonly #news: News;
  #devices: readonly Device[] = [];
  #lanes: Lane[] = [];
  /** Counts the commands that have changed a device's config. */
  #changes = 0;

  constructor(options: DevicesOptions) {
    this.#options = options;
    this.platform = options.platform;
    this.log = options.log;
    this.clock = options.clock;
    this.profiles = options.profiles ?? PROFILES;
    this.#news = new News(options.platform, options.log);
  }

  /** In the config's order. The list is replaced, never changed. */
  get all(): readonly Device[] {
    return this.#devices;
  }

  find(id: string): Device | undefined {
    for (let at = 0; at < this.#devices.length; at++) if (this.#devices[at].id === id) return this.#devices[at];
    return undefined;
  }

  get(id: string): Device {
    const device = this.find(id);
    if (!device) throw new Refusal(`there is no device "${id}"`, 404);
    return device;
  }

  *plan(configs: Readonly<Record<string, DeviceConfig>>): Turns<Plan> {
    const from = this.#devices;
    const byId = new Map(from.map((device) => [device.id, device]));
    const lastPoints = new Map<Profile, PointTable>();
    const changes = this.#changes;
    const devices = [];
    for (const id of Object.keys(configs)) {
      yield 0;
      const config = configs[id];
      let device = byId.get(id);
      if (!device || !isSameDevice(device.config, config)) {
        const profile = this.profileOf(config);
        const last = lastPoints.get(profile);
        const built = profile.pointsFor ? yield* profile.pointsFor(config) : (last ?? pointsOf(profile));
        yield 0;
        const points = last?.equals(built) ? last : this.share(built);
        lastPoints.set(profile, points);
        device = new Device(this, id, profile, config, points);
      }
      devices.push(device);
    }
    return { configs, devices, from, changes };
  }

  /**
   * Unchanged devices keep their values and state. Call it also when a bus has been replaced. Without a plan that
   * still holds, all the work is done in this turn.
   */
  apply(configs: Readonly<Record<string, DeviceConfig>>, ahead?: Plan): void {
    const holds = ahead?.configs === configs && ahead.from === this.#devices && ahead.changes === this.#changes;
    const after = (holds ? ahead : atOnce(this.plan(configs))).devices;
    const before = this.#devices;
    this.#devices = after;
    const present = new Set(after);
    const known = new Set(before);
    for (let at = 0; at < before.length; at++) if (!present.has(before[at])) this.#news.remove(before[at]);
    const nowMs = this.platform.nowMs();
    for (let at = 0; at < after.length; at++) {
      const device = after[at];
      const config = configs[device.id];
      const isNew = !known.has(device);
      if (isNew || config.pollMs !== device.config.pollMs)
        device.dueMs = nowMs + (device.profile.poll ? 0 : config.pollMs);
      if (isNew || config.label !== device.config.label) this.#news.announce(device, NEW_POINTS | NEW_HEALTH);
      device.config = config;
    }
    this.assignLanes();
  }

  close(): void {
    for (const lane of this.#lanes) lane.close();
    this.#lanes = [];
    this.#news.close();
  }

  /** Returns the function that ends the subscription. */
  subscribe(subscriber: DeviceSubscriber): () => void {
    this.#news.subscribe(subscriber);
    return () => this.unsubscribe(subscriber);
  }

  unsubscribe(subscriber: DeviceSubscriber): void {
    this.#news.unsubscribe(subscriber);
  }

  /** Resolves once the device has agreed. Rejects with a Refusal; a bad value is refused before it is sent. */
  async setValue(id: string, name: string, value: unknown): Promise<ValueView> {
    const device = this.get(id);
    // Until it has been discovered, a point may yet turn up.
    const mayTurnUp = device.profile.start && !(device.progress & STARTED) && device.points.indexOf(name) < 0;
    if (!mayTurnUp) checkWrite(device, name, value);
    const lane = this.laneOf(device);
    await lane.run(device, setValue(device, name, value));
    lane.pollSoon(device);
    return device.valueAt(device.points.indexOf(name));
  }

  /** `set-rate` and `SET_RATE` find `setRate`. */
  commandOf(id: string, name: string): Command {
    const device = this.get(id);
    const wanted = name.replace(/[-_]/g, "").toLowerCase();
    const command = device.profile.commands.find((candidate) => candidate.name.toLowerCase() === wanted);
    if (!command) throw new Refusal(`${id} has no command "${name}": see /api/profiles/${device.profile.name}`, 404);
    return command;
  }

  /** `body` holds the named arguments, and `confirm`. Rejects with a Refusal; bad arguments send nothing. */
  async runCommand(id: string, name: string, body: unknown): Promise<Values> {
    const device = this.get(id);
    const command = this.commandOf(id, name);
    const input = new Fields(body ?? {});
    const isConfirmed = input.boolean("confirm", false);
    const { args } = encodeFields(command.request ?? [], input);
    if (command.effect === "dangerous" && !isConfirmed) {
      throw new Refusal(`${command.name} can cut the device off or wipe its settings: add "confirm": true`);
    }
    if (command.changes?.address) this.refuseTakenAddress(device, command, args[command.changes.address]);
    const lane = this.laneOf(device);
    const result = await lane.run(device, runCommand(device, command, args));
    if (command.effect !== "read") lane.pollSoon(device);
    return result;
  }

  /**
   * A frame from a device that has no bus. `args` reach the message's `report` hook: an arrival time, say. Returns
   * what was decoded; throws a Refusal, and takes no value, if the frame is short or unknown.
   */
  push(id: string, frame: Uint8Array, args?: Values): Values {
    return atOnce(this.pushInTurns(this.get(id), frame, args));
  }

  *pushInTurns(device: Device, frame: Uint8Array, args?: Values): Turns<Values> {
    const matched = yield* matchMessage(device.profile, undefined, frame, device.config);
    if (!matched) throw new Refusal(`${device.profile.name} knows no such message`);
    yield 0;
    yield* this.laneOf(device).receive(device, matched, args);
    return matched.decoded.result;
  }

  /** A frame on a bus in words, by its device's profile if that knows it. `request` is the frame that it answers. */
  *describeFrame(bus: string, protocol: BusProtocol, frame: Uint8Array, request?: Uint8Array): Turns<string> {
    try {
      const { summary } = protocol.decode(frame, request);
      yield 0;
      const asked = request ?? frame;
      const address = protocol.requestAddress(asked, 0, asked.length);
      const device = this.#devices.find(
        (other) => other.config.address === address && other.config.bus === bus && speaks(other, protocol),
      );
      return (device && (yield* wordsFor(device, { codec: protocol.name, frame, request }))) ?? summary;
    } catch (error) {
      return messageOf(error);
    }
  }

  announce(device: Device, news: number): void {
    this.#news.announce(device, news);
  }

  share(points: PointTable): PointTable {
    const devices = this.#devices;
    for (let at = 0; at < devices.length; at++) {
      const other = devices[at].points;
      if (other.length === points.length && other.equals(points)) return other;
    }
    return points;
  }

  peersOf(device: Device): Device[] {
    return this.#devices.filter((other) => other !== device && other.config.bus === device.config.bus);
  }

  reschedule(device: Device): void {
    for (const lane of this.#lanes) lane.reschedule(device);
  }

  reconfigure(device: Device, patch: Readonly<Record<string, unknown>>): void {
    const old = device.config;
    const config = readDeviceConfig(new Fields({ ...old, ...patch }), [old.bus], this.profiles);
    const changed = differences(old, config);
    if (changed.length === 0) return;
    const lane = this.laneOf(device);
    lane.abortPoll(device);
    this.#changes++;
    device.config = config;
    device.progress = 0;
    if (config.profile !== old.profile) {
      const profile = (device.profile = this.profileOf(config));
      device.definePoints(profile.pointsFor ? atOnce(profile.pointsFor(config)) : pointsOf(profile));
      lane.expect(device);
      lane.setDevices(lane.devices);
    }
    this.log.write(`device ${device.id}: now has ${changed.map((key) => `${key} ${config[key]}`).join(", ")}`);
    this.#options.onConfigChange(device.id, Object.fromEntries(changed.map((key) => [key, config[key]])));
  }

  private refuseTakenAddress(device: Device, { dialect }: Command, address: unknown): void {
    const protocol = dialect.protocol?.(device.config);
    if (!protocol || address === device.config.address) return;
    const owner = this.peersOf(device).find((peer) => peer.config.address === address && speaks(peer, protocol));
    if (owner) throw new Refusal(`address: ${address} belongs to ${owner.id} already`, 409);
    if (protocol.family === MODBUS_RTU.family && this.#options.isVirtualUnit?.(address as number)) {
      throw new Refusal(`address: ${address} belongs to a virtual unit of this bridge`, 409);
    }
  }

  private profileOf(config: DeviceConfig): Profile {
    const profile = this.profiles.find((candidate) => candidate.name === config.profile);
    if (!profile) throw new Refusal(`there is no profile "${config.profile}"`);
    return profile;
  }

  private laneOf(device: Device): Lane {
    const lane = this.#lanes.find((candidate) => candidate.devices.includes(device));
    if (!lane) throw new Refusal("the devices have been shut down", 503);
    return lane;
  }

  private assignLanes(): void {
    const buses = this.#devices.map(({ config }) => (config.bus ? this.#options.buses.get(config.bus) : undefined));
    for (const lane of this.#lanes) if (!buses.includes(lane.bus)) lane.close();
    this.#lanes = [...new Set(buses)].map((bus) => {
      const lane = this.#lanes.find((candidate) => candidate.bus === bus) ?? new Lane(this, bus);
      const devices = this.#devices.filter((_device, at) => buses[at] === bus);
      const known = new Set(lane.devices);
      for (let at = 0; at < devices.length; at++) if (!known.has(devices[at])) lane.expect(devices[at]);
      lane.setDevices(devices.length === this.#devices.length ? this.#devices : devices);
      return lane;
    });
  }
}
