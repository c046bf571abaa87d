import type { Timer } from "../../modules/platform.js";
import { SOURCE_ALARM, SOURCE_COUNT, type Native } from "./native.js";

export interface Watcher {
  onSignal(): void;
}

/** A link in the loop's ring of running timers, which is sorted by `dueMs`. A stopped timer links to itself. */
class LoopTimer implements Timer {
  dueMs = Infinity;
  startedInRound = 0;
  previous: LoopTimer = this;
  next: LoopTimer = this;
  onFire: (() => void) | undefined;
  readonly #loop: EventLoop;

  constructor(loop: EventLoop, onFire: (() => void) | undefined) {
    this.#loop = loop;
    this.onFire = onFire;
  }

  start(delayMs: number): void {
    this.stop();
    if (this.onFire !== undefined) this.#loop.schedule(this, delayMs);
  }

  stop(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }

  close(): void {
    this.stop();
    this.onFire = undefined;
  }
}

/** Hands native signals to their watchers, and runs all timers off one native alarm. No exception gets past it. */
export class EventLoop {
  readonly native: Native;
  onUncaught: (error: unknown) => void = () => {};
  readonly #watchers = new Array<Watcher | undefined>(SOURCE_COUNT).fill(undefined);
  /** Both ends of the ring. It is never due. */
  readonly #end = new LoopTimer(this, undefined);
  #alarmMs = Infinity;
  #round = 0;

  constructor(native: Native) {
    this.native = native;
    native.start((source) => {
      try {
        if (source === SOURCE_ALARM) this.#fireTimers();
        else this.#watchers[source]?.onSignal();
      } catch (error) {
        this.report(error);
      }
    });
  }

  watch(source: number, watcher: Watcher | undefined): void {
    this.#watchers[source] = watcher;
  }

  report(error: unknown): void {
    try {
      this.onUncaught(error);
    } catch {
      // The handler itself failed, and there is nobody left to tell.
    }
  }

  createTimer(onFire: () => void): Timer {
    return new LoopTimer(this, onFire);
  }

  /** Runs `task` in a later turn, unless the timer that this returns is closed first. */
  later(task: () => void): Timer {
    const timer = this.createTimer(task);
    timer.start(0);
    return timer;
  }

  schedule(timer: LoopTimer, delayMs: number): void {
    const dueMs = this.native.nowMs() + (delayMs > 0 ? delayMs : 0);
    const end = this.#end;
    // A bus's timers belong near the front and idle timers at the back, so the search is short for both.
    let next = dueMs >= end.previous.dueMs ? end : end.next;
    while (next !== end && next.dueMs <= dueMs) next = next.next;
    timer.dueMs = dueMs;
    timer.startedInRound = this.#round;
    timer.next = next;
    timer.previous = next.previous;
    next.previous.next = timer;
    next.previous = timer;
    if (dueMs < this.#alarmMs) this.native.setAlarm((this.#alarmMs = dueMs));
  }

  #fireTimers(): void {
    const end = this.#end;
    const nowMs = this.native.nowMs();
    const round = ++this.#round;
    // No alarm is set until the round is over. A timer started in it waits for the next, so that IO gets its turn.
    this.#alarmMs = -Infinity;
    for (let timer = end.next; timer.dueMs <= nowMs && timer.startedInRound !== round; timer = end.next) {
      const onFire = timer.onFire;
      timer.stop();
      try {
        onFire?.();
      } catch (error) {
        this.report(error);
      }
    }
    this.#alarmMs = end.next.dueMs;
    if (this.#alarmMs < Infinity) this.native.setAlarm(this.#alarmMs);
  }
}
