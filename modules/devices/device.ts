/** One configured device: its points, values and health. It does no IO. */
import type { Platform } from "../platform.js";
import type { Log } from "../system/log.js";
import type { WallClock } from "../system/wall-clock.js";
import type { Reading, Scalar } from "./format/fields.js";
import type { DeviceConfig, DeviceContext, Point, Profile } from "./format/profile.js";
import { templateOf } from "./points.js";
import type { PointTable } from "./points.js";
import { ValueStore } from "./value-store.js";
import type { Reasons } from "./value-store.js";

// What subscribers have yet to hear, as bits.
export const NEW_POINTS = 1;
export const NEW_HEALTH = 2;
export const NEW_VALUES = 4;

// How far a device's introduction has got, as bits.
export const IDENTIFIED = 1;
export const STARTED = 2;

export type DeviceStatus = "starting" | "online" | "offline" | "wrong-model";
const STATUSES: readonly DeviceStatus[] = Object.freeze(["starting", "online", "offline", "wrong-model"]);
const ONLINE = 1;
const STATUS_MASK = 3;
const PROGRESS_SHIFT = 2;
const PROGRESS_MASK = 3;
const NEWS_SHIFT = 4;
const NEWS_MASK = 7;
const MISSED_POLLS_SHIFT = 7;
const MISSED_POLLS_MAX = 0xff;
const FIRST_SHIFT = 15;
const FIRST_MAX = 0xffff;

export type Quality = "good" | "invalid" | "stale" | "unread";

/** `value` is null unless `quality` is "good". */
export interface ValueView {
  readonly value: Scalar | null;
  readonly unit: string;
  readonly quality: Quality;
  readonly reason?: string;
  readonly ageMs: number | null;
  readonly time: string | null;
}

/** What all devices share. */
export interface DeviceHost {
  readonly platform: Platform;
  readonly clock: WallClock;
  readonly log: Log;
  readonly reasons: Reasons;
  announce(device: Device, news: number): void;
  peersOf(device: Device): Device[];
  /** Its `dueMs` has changed. */
  reschedule(device: Device): void;
  reconfigure(device: Device, patch: Readonly<Record<string, unknown>>): void;
}

export function isBoolean(point: Point): boolean {
  return point.kind === "switch" || point.kind === "flag";
}

export class Device implements DeviceContext {
  readonly id: string;
  profile: Profile;
  config: DeviceConfig;
  points: PointTable;
  /** What the device says that it is. */
  declare model: string | undefined;
  /** What went wrong in the last poll. */
  declare problem: string | undefined;

  // The rest belongs to the engine. What is only declared costs no memory until it is set.
  /** Other devices may have their values in it too. */
  store: ValueStore;
  dueMs: number;
  /** Monotonic time of the last reading or answered poll. */
  heardMs = -Infinity;
  /**
   * `status`, `progress`, `news`, `missedPolls` and where its values begin in `store`, as bits: each property takes 16
   * bytes in every device.
   */
  private packed = 0;
  declare private memory: Record<string, unknown> | undefined;
  private readonly host: DeviceHost;

  constructor(host: DeviceHost, id: string, profile: Profile, config: DeviceConfig, points: PointTable) {
    this.host = host;
    this.id = id;
    this.profile = profile;
    this.config = config;
    this.points = points;
    this.store = new ValueStore(this.points.length);
    this.dueMs = host.platform.nowMs() + (profile.poll ? 0 : config.pollMs);
  }

  get status(): DeviceStatus {
    return STATUSES[this.packed & STATUS_MASK];
  }

  get online(): boolean {
    return (this.packed & STATUS_MASK) === ONLINE;
  }

  get progress(): number {
    return (this.packed >> PROGRESS_SHIFT) & PROGRESS_MASK;
  }

  set progress(bits: number) {
    this.pack(PROGRESS_SHIFT, PROGRESS_MASK, bits);
  }

  get news(): number {
    return (this.packed >> NEWS_SHIFT) & NEWS_MASK;
  }

  set news(bits: number) {
    this.pack(NEWS_SHIFT, NEWS_MASK, bits);
  }

  /** It stops at 255, far above any `offlineAfter`. */
  get missedPolls(): number {
    return (this.packed >> MISSED_POLLS_SHIFT) & MISSED_POLLS_MAX;
  }

  set missedPolls(count: number) {
    this.pack(MISSED_POLLS_SHIFT, MISSED_POLLS_MAX, Math.min(count, MISSED_POLLS_MAX));
  }

  get state(): Record<string, unknown> {
    return (this.memory ??= {});
  }

  /** The value as a number (true is 1), or NaN unless it is good. Allocates nothing. */
  numberAt(index: number): number {
    const { store } = this;
    const at = index + (this.packed >> FIRST_SHIFT);
    const isGood = store.isRead(at) && !store.isStale(at) && store.reasonAt(at) === 0;
    return isGood && store.textAt(at) === undefined ? store.numberAt(at) : NaN;
  }

  /** True once it is known that the device has no such value. */
  lacks(name: string): boolean {
    if (this.points.indexOf(name) >= 0) return false;
    const template = templateOf(this.profile, name)?.template;
    if (this.profile.pushed) return !template;
    return !(template && isReported(template)) && (this.progress & STARTED) !== 0 && this.points.length > 0;
  }

  /** Since the device was last heard; Infinity if never. Allocates nothing. */
  ageMs(): number {
    return this.host.platform.nowMs() - this.heardMs;
  }

  valueAt(index: number, point = this.points.at(index)): ValueView {
    const { store } = this;
    const at = index + (this.packed >> FIRST_SHIFT);
    const unit = point.unit ?? "";
    if (!store.isRead(at)) {
      return { value: null, unit, quality: "unread", reason: "not read yet", ageMs: null, time: null };
    }
    const { clock, platform, reasons } = this.host;
    const atMs = store.timeAt(at);
    const nowMs = store.isUtc(at) ? clock.nowMs() : platform.nowMs();
    const ageMs = nowMs === undefined ? null : Math.max(0, Math.round(nowMs - atMs));
    const time = store.isUtc(at) ? new Date(atMs).toISOString() : clock.isoAt(atMs);
    if (store.isStale(at)) {
      const reason = this.online ? "recent polls did not bring it" : "the device is offline";
      return { value: null, unit, quality: "stale", reason, ageMs, time };
    }
    const reason = store.reasonAt(at);
    if (reason !== 0) return { value: null, unit, quality: "invalid", reason: reasons.textOf(reason), ageMs, time };
    const value = store.textAt(at) ?? (isBoolean(point) ? store.numberAt(at) !== 0 : store.numberAt(at));
    return { value, unit, quality: "good", ageMs, time };
  }

  report(reading: Reading): void {
    if (this.status === "wrong-model") return;
    const { value, unit, timeMs } = reading;
    const { platform, reasons } = this.host;
    let index = this.points.indexOf(reading.name);
    if (index < 0) index = this.addReported(reading.name);
    if (index < 0) return;
    this.heard();
    if (timeMs !== undefined && this.hasNewerThan(index, timeMs)) return;
    if (unit !== undefined && unit !== this.points.at(index).unit) {
      this.usePoints(this.points.withDetails(index, { unit }));
    }
    const isGood = value !== null && (typeof value !== "number" || Number.isFinite(value));
    const reason = isGood ? 0 : reasons.codeOf(reading.reason);
    const atMs = timeMs ?? platform.nowMs();
    if (this.store.put(index + (this.packed >> FIRST_SHIFT), isGood ? value : 0, reason, atMs, timeMs !== undefined)) {
      this.host.announce(this, NEW_VALUES);
    }
  }

  definePoints(points: PointTable): void {
    if (points.equals(this.points)) return;
    const store = new ValueStore(points.length);
    const first = this.packed >> FIRST_SHIFT;
    for (let index = 0; index < this.points.length; index++) {
      const moved = this.store.isRead(first + index) ? points.indexOf(this.points.nameAt(index)) : -1;
      if (moved >= 0) store.adopt(moved, this.store, first + index, 1, this.host.platform.copyBytes);
    }
    this.store = store;
    this.pack(FIRST_SHIFT, FIRST_MAX, 0);
    this.usePoints(points);
  }

  /** Its values go to `store`, from `first` on. */
  moveValues(store: ValueStore, first: number): void {
    store.adopt(first, this.store, this.packed >> FIRST_SHIFT, this.points.length, this.host.platform.copyBytes);
    this.store = store;
    this.pack(FIRST_SHIFT, FIRST_MAX, first);
  }

  /** The indexes of up to `max` values that have changed since they were last taken. */
  takeChanged(max: number): number[] {
    return this.store.takeChanged(this.packed >> FIRST_SHIFT, this.points.length, max);
  }

  reconfigure(patch: Readonly<Record<string, unknown>>): void {
    this.host.reconfigure(this, patch);
  }

  peers(): DeviceContext[] {
    return this.host.peersOf(this);
  }

  polled(answered: boolean): void {
    this.endPoll(answered);
    // Half a period's grace, so that the next shared poll comes before this device's own.
    this.sleep(1.5 * this.config.pollMs);
  }

  sleep(durationMs: number): void {
    this.dueMs = Math.max(this.dueMs, this.host.platform.nowMs() + durationMs);
    this.host.reschedule(this);
  }

  utcMs(): number | undefined {
    return this.host.clock.nowMs();
  }

  heard(): void {
    this.heardMs = this.host.platform.nowMs();
    this.packed &= ~(MISSED_POLLS_MAX << MISSED_POLLS_SHIFT);
    if (!this.online && this.status !== "wrong-model") this.setStatus("online");
  }

  /** With a `fault`, the device has answered with an error, so what this poll did not bring is invalid at once. */
  endPoll(answered: boolean, fault?: string): void {
    const { offlineAfter } = this.config;
    if (answered) {
      this.heard();
    } else {
      // Whatever answers next may be another device.
      this.progress &= ~IDENTIFIED;
      if (++this.missedPolls >= offlineAfter) return this.setStatus("offline");
    }
    const { store, points } = this;
    const first = this.packed >> FIRST_SHIFT;
    const { platform, reasons } = this.host;
    if (fault !== undefined) {
      for (const index of store.missing(first, points.length)) {
        if (points.templateAt(index).steady) continue;
        if (store.put(first + index, 0, reasons.codeOf(fault), platform.nowMs(), false))
          this.host.announce(this, NEW_VALUES);
      }
    }
    for (const index of store.countPoll(first, points.length, offlineAfter)) {
      if (!points.templateAt(index).steady && store.markStale(first + index)) this.host.announce(this, NEW_VALUES);
    }
  }

  setStatus(status: DeviceStatus): void {
    if (status === this.status) return;
    if (status !== "online" || this.status !== "starting") {
      this.host.log.write(
        `device ${this.id}: ${status}${status !== "online" && this.problem ? `: ${this.problem}` : ""}`,
      );
    }
    this.packed = (this.packed & ~STATUS_MASK) | STATUSES.indexOf(status);
    let news = NEW_HEALTH;
    if (status === "offline" || status === "wrong-model") {
      this.progress = 0;
      const first = this.packed >> FIRST_SHIFT;
      for (let index = 0; index < this.points.length; index++)
        if (this.store.markStale(first + index)) news |= NEW_VALUES;
    }
    this.host.announce(this, news);
  }

  setProblem(problem: string | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    this.host.announce(this, NEW_HEALTH);
  }

  // Not #private: on XS, such a method costs memory in every instance.
  private pack(shift: number, mask: number, value: number): void {
    this.packed = (this.packed & ~(mask << shift)) | (value << shift);
  }

  private usePoints(points: PointTable): void {
    this.points = points;
    this.host.announce(this, NEW_POINTS);
  }

  private addReported(name: string): number {
    const found = this.profile.points.some(isReported) ? templateOf(this.profile, name) : undefined;
    if (!found || !isReported(found.template)) return -1;
    const points = this.points.copy().add(found.template, name, found.ordinal);
    this.moveValues(new ValueStore(points.length), 0);
    this.usePoints(points);
    return points.length - 1;
  }

  /** A repeated or older reading must not replace a newer one. */
  private hasNewerThan(index: number, utcMs: number): boolean {
    const { store } = this;
    const at = index + (this.packed >> FIRST_SHIFT);
    if (!store.isRead(at)) return false;
    if (store.isUtc(at)) return store.timeAt(at) >= Math.floor(utcMs);
    const nowMs = this.utcMs();
    return nowMs !== undefined && store.timeAt(at) - this.host.platform.nowMs() + nowMs > utcMs;
  }
}

function isReported(point: Point): boolean {
  return point.presence === "reported";
}
