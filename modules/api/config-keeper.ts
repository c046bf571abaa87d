/**
 * Which config is in force, and how it changes: applied first, stored only once it works. A change that could cut the
 * client off is stored only when the client confirms it, so both the deadline and a power cut bring back the old one.
 */
import { encodeHex } from "../bytes/hex.js";
import { encodeUtf8 } from "../bytes/text.js";
import type { Plan } from "../devices/devices.js";
import type { Platform, Timer } from "../platform.js";
import { messageOf, Refusal } from "../system/errors.js";
import type { Log } from "../system/log.js";
import { staticAddressOf } from "../system/network-config.js";
import { RecordStore } from "../system/record-store.js";
import { sameJson } from "../system/same-json.js";
import { defaultConfig, type Config } from "./config.js";
import { FAILED_STARTS_BEFORE_RESCUE, RESCUE_MS, rescueConfig, rescueProblem } from "./rescue.js";

interface StoredConfig {
  /** A digest of the config that the host gave when this one replaced it. If that changes, this one is outdated. */
  readonly replaces?: string;
  readonly config: unknown;
}

export interface ConfigTarget {
  /** `wasAccepted` is as in `ReadOptions`. */
  read(source: unknown, wasAccepted?: boolean): Config;
  /** The slow part of `apply`, done ahead. It changes nothing. */
  plan?(config: Config): Promise<Plan>;
  /** Does all that it can, and returns what it could not do, such as bind a port. */
  apply(config: Config, plan?: Plan): Promise<string[]>;
  isOnTrial(): boolean;
}

export interface ConfigStatus {
  readonly source: "default" | "given" | "stored";
  /** Why the stored config is not, or not wholly, in force. */
  readonly problems: readonly string[];
  /** While a change waits to be confirmed. */
  readonly revertsInSeconds?: number;
}

function reachOf({ network, http }: Config): unknown {
  return [staticAddressOf(network), http.port, http.allow];
}

function withDevicePatch(config: Config, id: string, patch: object): Config {
  if (!(id in config.devices)) return config;
  return { ...config, devices: { ...config.devices, [id]: { ...config.devices[id], ...patch } } };
}

export class ConfigKeeper {
  current: Config;
  readonly #platform: Platform;
  readonly #log: Log;
  readonly #target: ConfigTarget;
  readonly #store: RecordStore;
  /** Made when it is first needed. */
  #timer: Timer | undefined = undefined;
  readonly #givenDigest: string | undefined;
  #source: ConfigStatus["source"];
  #problems: string[] = [];
  #fallback: Config | undefined = undefined;
  #revertMs = 0;
  #isChanging = false;

  /** Throws if the given config is bad. A bad stored one is only reported: a board must come up whatever it holds. */
  constructor(platform: Platform, log: Log, target: ConfigTarget, given: unknown) {
    this.#platform = platform;
    this.#log = log;
    this.#target = target;
    this.#store = new RecordStore(platform, "config");
    const { isBoard, defaultSerial } = platform.system;
    this.current = target.read(given ?? defaultConfig(isBoard, defaultSerial ? {} : undefined));
    this.#source = given === undefined ? "default" : "given";
    this.#givenDigest = given === undefined ? undefined : this.digestOf(given);
    try {
      // Even reading it may be what fills the heap.
      if ((platform.system.failedStarts ?? 0) >= 2 * FAILED_STARTS_BEFORE_RESCUE) throw new Error("it was not read");
      this.loadStored();
    } catch (error) {
      this.#problems.push(`the stored config is not in force: ${messageOf(error)}`);
      // The default listeners would open the bus to clients that the owner may have shut out.
      if (given === undefined) this.current = target.read(rescueConfig(this.current));
    }
  }

  /** On a PC, rejects if the config cannot be applied whole. */
  async start(): Promise<void> {
    const { failedStarts = 0 } = this.#platform.system;
    const isRescue = failedStarts >= FAILED_STARTS_BEFORE_RESCUE;
    if (isRescue) {
      this.#problems.push(rescueProblem(failedStarts));
      // A new config stops this timer, or takes it over until it is confirmed.
      this.startTimer(RESCUE_MS);
    }
    const failures = await this.#target.apply(isRescue ? this.#target.read(rescueConfig(this.current)) : this.current);
    if (failures.length > 0 && !this.#platform.system.isBoard) throw new Refusal(failures[0], 409);
    this.#problems.push(...failures);
    for (const problem of this.#problems) this.#log.write(problem);
  }

  status(): ConfigStatus {
    const revertsInSeconds = this.#fallback && Math.ceil((this.#revertMs - this.#platform.nowMs()) / 1000);
    return { source: this.#source, problems: this.#problems, revertsInSeconds };
  }

  /** On a Refusal, the config that was in force still is. No other change begins while `source` is being read. */
  async change(source: Config | (() => Promise<Config>)): Promise<void> {
    if (this.#target.isOnTrial()) {
      throw new Refusal("the config cannot change while new firmware is on trial: try again when that has ended", 409);
    }
    if (this.#isChanging) throw new Refusal("another change of the config is under way", 409);
    this.#isChanging = true;
    try {
      const next = typeof source === "function" ? await source() : source;
      await this.changeTo(next, await this.#target.plan?.(next));
    } finally {
      this.#isChanging = false;
    }
  }

  confirm(): void {
    if (!this.#fallback || this.#isChanging) throw new Refusal("no change is waiting to be confirmed", 409);
    this.keep();
  }

  /** Follows a command that has changed a device's address or speed. The device has, so this is never reverted. */
  amendDevice(id: string, patch: object): void {
    this.current = withDevicePatch(this.current, id, patch);
    this.#fallback &&= withDevicePatch(this.#fallback, id, patch);
    // The record itself is patched where there is one: firmware on trial must add no field of its own to it.
    const stored = this.#source === "stored" ? (this.#store.load() as StoredConfig).config : undefined;
    const config = stored ? withDevicePatch(stored as Config, id, patch) : (this.#fallback ?? this.current);
    this.#store.save({ replaces: this.#givenDigest, config } satisfies StoredConfig);
    this.#source = "stored";
  }

  close(): void {
    this.#timer?.close();
  }

  private startTimer(delayMs: number): void {
    const platform = this.#platform;
    this.#timer ??= platform.createTimer(() => (this.#fallback ? void this.revert() : platform.system.restart()));
    this.#timer.start(delayMs);
  }

  private digestOf(given: unknown): string {
    const hash = this.#platform.crypto.sha256();
    hash.update(encodeUtf8(JSON.stringify(given)));
    return encodeHex(hash.digest(), 0, 8);
  }

  private loadStored(): void {
    if (this.#store.hasNewerFormat()) this.#problems.push("later firmware stored a config that this one cannot read");
    const stored = this.#store.load() as StoredConfig | undefined;
    if (!stored) return;
    if (this.#givenDigest !== undefined && stored.replaces !== this.#givenDigest) {
      return this.#log.write("the given config has changed since one was stored, so the given one is in force");
    }
    this.current = this.#target.read(stored.config, true);
    this.#source = "stored";
  }

  private keep(): void {
    this.#store.save({ replaces: this.#givenDigest, config: this.current } satisfies StoredConfig);
    this.#timer?.stop();
    this.#fallback = undefined;
    this.#source = "stored";
    this.#problems = [];
    this.#log.write("a new config is stored");
  }

  private awaitConfirmation(fallback: Config): void {
    const waitMs = this.current.network.confirmSeconds * 1000;
    this.#fallback = fallback;
    this.#revertMs = this.#platform.nowMs() + waitMs;
    this.startTimer(waitMs);
  }

  private async changeTo(next: Config, plan: Plan | undefined): Promise<void> {
    const before = this.current;
    const lastStored = this.#fallback ?? before;
    try {
      this.current = next;
      const failures = await this.#target.apply(next, plan);
      if (failures.length > 0) throw new Refusal(failures[0], 409);
      if (sameJson(reachOf(next), reachOf(lastStored))) this.keep();
      else this.awaitConfirmation(lastStored);
    } catch (error) {
      await this.restore(before, await this.#target.plan?.(before));
      throw error;
    }
  }

  private async restore(config: Config, plan: Plan | undefined): Promise<void> {
    this.current = config;
    for (const failure of await this.#target.apply(config, plan)) this.#log.write(failure);
  }

  private async revert(): Promise<void> {
    if (!this.#fallback) return;
    if (this.#isChanging) return this.startTimer(100);
    this.#isChanging = true;
    this.#log.write("a network change was not confirmed in time, so the config before it is back");
    try {
      const plan = await this.#target.plan?.(this.#fallback);
      // A command may have amended it meanwhile.
      const fallback = this.#fallback;
      this.#fallback = undefined;
      await this.restore(fallback, plan);
    } finally {
      this.#isChanging = false;
    }
  }
}
