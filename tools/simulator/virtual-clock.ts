import type { Timer } from "../../modules/platform.js";

/** Time as the wire and the device models see it. A `Platform` is one, and so is a `VirtualClock`. */
export interface Clock {
  nowMs(): number;
  createTimer(onFire: () => void): Timer;
}

/** Code that keeps this many events coming with no time passing would spin on a real host. */
const EVENTS_PER_INSTANT_MAX = 1_000_000;
const JOB_ROUNDS = 32;

/** Runs `action` once, for the cold path. */
export function after(clock: Clock, delayMs: number, action: () => void): void {
  const timer = clock.createTimer(() => {
    timer.close();
    action();
  });
  timer.start(delayMs);
}

async function yieldToJobs(): Promise<void> {
  for (let round = 0; round < JOB_ROUNDS; round++) await undefined;
}

class Alarm implements Timer {
  dueMs = 0;
  order = 0;
  /** Its place in the heap, or -1 while stopped. */
  index = -1;
  readonly onFire: () => void;
  readonly #agenda: Agenda;
  #closed = false;

  constructor(agenda: Agenda, onFire: () => void) {
    this.#agenda = agenda;
    this.onFire = onFire;
  }

  start(delayMs: number): void {
    if (Number.isNaN(delayMs)) throw new RangeError("a timer was started with NaN");
    if (!this.#closed) this.#agenda.add(this, delayMs > 0 ? delayMs : 0);
  }

  stop(): void {
    this.#agenda.remove(this);
  }

  close(): void {
    this.#closed = true;
    this.stop();
  }
}

function isBefore(a: Alarm, b: Alarm): boolean {
  return a.dueMs < b.dueMs || (a.dueMs === b.dueMs && a.order < b.order);
}

/** A binary heap of running alarms. Those due at the same time keep the order in which they were started. */
class Agenda {
  nowMs = 0;
  count = 0;
  readonly heap: Alarm[] = [];
  #started = 0;

  add(alarm: Alarm, delayMs: number): void {
    alarm.dueMs = this.nowMs + delayMs;
    // Far from zero the sum can round down, and a timer must not fire early.
    if (alarm.dueMs - this.nowMs < delayMs) alarm.dueMs += Math.abs(alarm.dueMs) * Number.EPSILON;
    alarm.order = this.#started++;
    this.#settle(alarm, alarm.index < 0 ? this.count++ : alarm.index);
  }

  remove(alarm: Alarm): void {
    const index = alarm.index;
    if (index < 0) return;
    alarm.index = -1;
    const last = this.heap[--this.count];
    if (last !== alarm) this.#settle(last, index);
  }

  #settle(alarm: Alarm, index: number): void {
    const { heap, count } = this;
    while (index > 0 && isBefore(alarm, heap[(index - 1) >> 1])) {
      const parent = (index - 1) >> 1;
      (heap[index] = heap[parent]).index = index;
      index = parent;
    }
    for (let child = 2 * index + 1; child < count; child = 2 * index + 1) {
      if (child + 1 < count && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], alarm)) break;
      (heap[index] = heap[child]).index = index;
      index = child;
    }
    (heap[index] = alarm).index = index;
  }
}

/** Time that passes only when told to, and as fast as its events can be run. */
export class VirtualClock implements Clock {
  readonly #agenda = new Agenda();
  readonly #runJobs: () => Promise<unknown>;
  #eventsThisInstant = 0;

  /** `runJobs` resolves once no promise job is left; the default, for any engine, follows chains 32 deep. */
  constructor(startMs = 0, runJobs: () => Promise<unknown> = yieldToJobs) {
    this.#agenda.nowMs = startMs;
    this.#runJobs = runJobs;
  }

  nowMs(): number {
    return this.#agenda.nowMs;
  }

  createTimer(onFire: () => void): Timer {
    return new Alarm(this.#agenda, onFire);
  }

  /** Runs the next event, unless there is none up to `limitMs`. */
  step(limitMs = Infinity): boolean {
    const agenda = this.#agenda;
    if (agenda.count === 0 || agenda.heap[0].dueMs > limitMs) return false;
    const alarm = agenda.heap[0];
    if (alarm.dueMs > agenda.nowMs) {
      agenda.nowMs = alarm.dueMs;
      this.#eventsThisInstant = 0;
    } else if (++this.#eventsThisInstant > EVENTS_PER_INSTANT_MAX) {
      throw new Error("events keep coming with no time passing");
    }
    agenda.remove(alarm);
    alarm.onFire();
    return true;
  }

  /** The fast way, for code that uses no promises. */
  advanceMs(durationMs: number): void {
    const endMs = this.nowMs() + durationMs;
    while (this.step(endMs));
    this.stallMs(endMs - this.nowMs());
  }

  /** Time passes and nothing runs, as while the thread is held. */
  stallMs(durationMs: number): void {
    if (durationMs > 0) this.#agenda.nowMs += durationMs;
  }

  /** Like `advanceMs`, with promise jobs run after each event as on a real host. */
  async runMs(durationMs: number): Promise<void> {
    const endMs = this.nowMs() + durationMs;
    do await this.#runJobs();
    while (this.step(endMs));
    this.stallMs(endMs - this.nowMs());
  }

  async runUntil(condition: () => unknown, limitMs = 60_000): Promise<void> {
    const endMs = this.nowMs() + limitMs;
    do {
      await this.#runJobs();
      if (condition()) return;
    } while (this.step(endMs));
    throw new Error(`still waiting after ${limitMs} ms of virtual time for ${String(condition)}`);
  }

  /** Lets time pass until `promise` settles, and settles like it. */
  async resolve<T>(promise: Promise<T>, limitMs?: number): Promise<T> {
    let promiseSettled = false;
    const note = (): boolean => (promiseSettled = true);
    promise.then(note, note);
    await this.runUntil(() => promiseSettled, limitMs);
    return promise;
  }
}
