/** The device engine: all configured devices, and all that the rest of the bridge asks of them. */
import type { Bus } from "../bus/bus.js";
import type { Platform } from "../platform.js";
import type { BusProtocol } from "../protocols/protocol.js";
import { messageOf, Refusal } from "../system/errors.js";
import { Fields } from "../system/fields.js";
import type { Log } from "../system/log.js";
import type { WallClock } from "../system/wall-clock.js";
import { differences, isSameDevice, readDeviceConfig } from "./config.js";
import { Device, NEW_HEALTH, NEW_POINTS, STARTED } from "./device.js";
import type { DeviceHost, ValueView } from "./device.js";
import { explain, inWords, matchMessage } from "./explain.js";
import { atOnce } from "./format/decode.js";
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
  readonly profiles?: readonly Profile[];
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
  /** While a config is applied: the first points of its profiles, which are slow to build. */
  #firstPoints: Map<Profile, PointTable> | undefined = undefined;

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

  /** Unchanged devices keep their values and state. Call it also when a bus has been replaced. */
  apply(configs: Readonly<Record<string, DeviceConfig>>): void {
    const before = this.#devices;
    const byId = new Map(before.map((device) => [device.id, device]));
    this.#firstPoints = new Map();
    const after = Object.keys(configs).map((id) => {
      const kept = byId.get(id);
      const config = configs[id];
      return kept && isSameDevice(kept.config, config) ? kept : new Device(this, id, this.#profileOf(config), config);
    });
    this.#firstPoints = undefined;
    this.#devices = after;
    for (const device of before) if (!after.includes(device)) this.#news.remove(device);
    for (const device of after) {
      const config = configs[device.id];
      if (config.pollMs !== device.config.pollMs) {
        device.dueMs = this.platform.nowMs() + (device.profile.poll ? 0 : config.pollMs);
      }
      if (!before.includes(device) || config.label !== device.config.label)
        this.announce(device, NEW_POINTS | NEW_HEALTH);
      device.config = config;
    }
    this.#assignLanes();
  }

  close(): void {
    for (const lane of this.#lanes) lane.close();
    this.#lanes = [];
    this.#news.close();
  }

  /** Returns the function that ends the subscription. */
  subscribe(subscriber: DeviceSubscriber): () => void {
    return this.#news.subscribe(subscriber);
  }

  /** Resolves once the device has agreed. Rejects with a Refusal; a bad value is refused before it is sent. */
  async setValue(id: string, name: string, value: unknown): Promise<ValueView> {
    const device = this.get(id);
    // Until it has been discovered, a point may yet turn up.
    const mayTurnUp = device.profile.start && !(device.progress & STARTED) && device.points.indexOf(name) < 0;
    if (!mayTurnUp) checkWrite(device, name, value);
    const lane = this.#laneOf(device);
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
    if (command.changes?.address) this.#refuseTakenAddress(device, command, args[command.changes.address]);
    const lane = this.#laneOf(device);
    const result = await lane.run(device, runCommand(device, command, args));
    if (command.effect !== "read") lane.pollSoon(device);
    return result;
  }

  /**
   * A frame from a device that has no bus. `args` reach the message's `report` hook: an arrival time, say. Returns
   * what was decoded; throws a Refusal, and takes no value, if the frame is short or unknown.
   */
  push(id: string, frame: Uint8Array, args?: Values): Values {
    const device = this.get(id);
    const matched = atOnce(matchMessage(device.profile, undefined, frame, device.config));
    if (!matched) throw new Refusal(`${device.profile.name} knows no such message`);
    atOnce(this.#laneOf(device).receive(device, matched, args));
    return matched.decoded.result;
  }

  /** A frame on a bus in words, by its device's profile if that knows it. `request` is the frame that it answers. */
  describeFrame(bus: string, protocol: BusProtocol, frame: Uint8Array, request?: Uint8Array): string {
    try {
      const { summary } = protocol.decode(frame, request);
      const asked = request ?? frame;
      const address = protocol.requestAddress(asked, 0, asked.length);
      const device = this.#devices.find(
        (other) => other.config.bus === bus && other.config.address === address && speaks(other, protocol),
      );
      return (device && this.#inWords(device, protocol, frame, request)) ?? summary;
    } catch (error) {
      return messageOf(error);
    }
  }

  announce(device: Device, news: number): void {
    this.#news.announce(device, news);
  }

  firstPointsOf(profile: Profile, config: DeviceConfig): PointTable {
    const last = this.#firstPoints?.get(profile);
    const built = profile.pointsFor?.(config) ?? last ?? pointsOf(profile);
    const points = last?.equals(built) ? last : this.share(built);
    this.#firstPoints?.set(profile, points);
    return points;
  }

  share(points: PointTable): PointTable {
    return this.#devices.find((device) => device.points.equals(points))?.points ?? points;
  }

  peersOf(device: Device): Device[] {
    return this.#devices.filter((other) => other !== device && other.config.bus === device.config.bus);
  }

  reconfigure(device: Device, patch: Readonly<Record<string, unknown>>): void {
    const old = device.config;
    const config = readDeviceConfig(new Fields({ ...old, ...patch }), [old.bus], this.profiles);
    const changed = differences(old, config);
    if (changed.length === 0) return;
    const lane = this.#laneOf(device);
    lane.abortPoll(device);
    device.config = config;
    device.progress = 0;
    if (config.profile !== old.profile) {
      device.profile = this.#profileOf(config);
      device.definePoints(this.firstPointsOf(device.profile, config));
      lane.setDevices(lane.devices);
    }
    this.log.write(`device ${device.id}: now has ${changed.map((key) => `${key} ${config[key]}`).join(", ")}`);
    this.#options.onConfigChange(device.id, Object.fromEntries(changed.map((key) => [key, config[key]])));
  }

  #inWords(device: Device, protocol: BusProtocol, frame: Uint8Array, request?: Uint8Array): string | undefined {
    if (device.status === "wrong-model") return undefined;
    try {
      const words = inWords(explain(device.profile, device.config, { codec: protocol.name, frame, request }, device));
      return words && `${device.id}: ${words}`;
    } catch {
      return undefined;
    }
  }

  #refuseTakenAddress(device: Device, { dialect }: Command, address: unknown): void {
    const protocol = dialect.protocol?.(device.config);
    if (!protocol || address === device.config.address) return;
    const owner = this.peersOf(device).find((peer) => peer.config.address === address && speaks(peer, protocol));
    if (owner) throw new Refusal(`address: ${address} belongs to ${owner.id} already`, 409);
  }

  #profileOf(config: DeviceConfig): Profile {
    const profile = this.profiles.find((candidate) => candidate.name === config.profile);
    if (!profile) throw new Refusal(`there is no profile "${config.profile}"`);
    return profile;
  }

  #laneOf(device: Device): Lane {
    const lane = this.#lanes.find((candidate) => candidate.devices.includes(device));
    if (!lane) throw new Refusal("the devices have been shut down", 503);
    return lane;
  }

  #assignLanes(): void {
    const buses = this.#devices.map(({ config }) => (config.bus ? this.#options.buses.get(config.bus) : undefined));
    for (const lane of this.#lanes) if (!buses.includes(lane.bus)) lane.close();
    this.#lanes = [...new Set(buses)].map((bus) => {
      const lane = this.#lanes.find((candidate) => candidate.bus === bus) ?? new Lane(this, bus);
      lane.setDevices(this.#devices.filter((_device, at) => buses[at] === bus));
      return lane;
    });
  }
}
