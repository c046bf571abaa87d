import type { Timer } from "../../modules/platform.js";
import type { Clock } from "./virtual-clock.js";

export type ResourceKind = "timers" | "sockets" | "listeners" | "udpSockets" | "serialPorts";

export interface Resource {
  /** Lets go of it without a word to its user, as a loss of power does. */
  abort(): void;
}

/** What one run of a program holds open, and the way by which its callbacks are called. */
export class Resources {
  readonly #clock: Clock;
  readonly #onError: (error: unknown) => void;
  readonly #open = new Map<Resource, ResourceKind>();
  #halted = false;

  constructor(clock: Clock, onError: (error: unknown) => void) {
    this.#clock = clock;
    this.#onError = onError;
  }

  get halted(): boolean {
    return this.#halted;
  }

  add(resource: Resource, kind: ResourceKind): void {
    if (this.#halted) resource.abort();
    else this.#open.set(resource, kind);
  }

  remove(resource: Resource): void {
    this.#open.delete(resource);
  }

  /** A timer that is not counted, for delivering events. */
  createTimer(onFire: () => void): Timer {
    return this.#clock.createTimer(() => {
      if (this.#halted) return;
      try {
        onFire();
      } catch (error) {
        this.#onError(error);
      }
    });
  }

  soon(action: () => void): void {
    this.createTimer(action).start(0);
  }

  counts(): Record<ResourceKind, number> {
    const counts = { timers: 0, sockets: 0, listeners: 0, udpSockets: 0, serialPorts: 0 };
    for (const kind of this.#open.values()) counts[kind]++;
    return counts;
  }

  halt(): void {
    this.#halted = true;
    for (const resource of [...this.#open.keys()]) resource.abort();
    this.#open.clear();
  }
}
