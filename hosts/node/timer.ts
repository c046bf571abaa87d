import type { Timer } from "../../modules/platform.js";
import type { Scope } from "./scope.js";

/** Node fires a longer timeout at once. */
const TIMEOUT_MS_MAX = 2 ** 31 - 1;

/** Node counts whole milliseconds from the start of the current turn, so its own timers may fire early. */
export class NodeTimer implements Timer {
  readonly #scope: Scope;
  readonly #onFire: () => void;
  #dueMs = 0;
  #timeout: NodeJS.Timeout | undefined;
  #immediate: NodeJS.Immediate | undefined;
  #closed = false;

  constructor(scope: Scope, onFire: () => void) {
    this.#scope = scope;
    this.#onFire = onFire;
    scope.add(this);
  }

  start(delayMs: number): void {
    this.stop();
    if (this.#closed) return;
    this.#dueMs = performance.now() + delayMs;
    if (delayMs > 0) this.#wait(delayMs);
    else this.#immediate = setImmediate(this.#check);
  }

  stop(): void {
    clearTimeout(this.#timeout);
    clearImmediate(this.#immediate);
    this.#timeout = this.#immediate = undefined;
  }

  close(): void {
    this.#closed = true;
    this.stop();
    this.#scope.remove(this);
  }

  #wait(delayMs: number): void {
    this.#timeout = setTimeout(this.#check, Math.min(Math.ceil(delayMs), TIMEOUT_MS_MAX));
  }

  readonly #check = (): void => {
    this.#immediate = undefined;
    const leftMs = this.#dueMs - performance.now();
    if (leftMs > 0) this.#wait(leftMs);
    else this.#scope.call(this.#onFire);
  };
}
