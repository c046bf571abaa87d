/**
 * Limits wrong passwords, for each address and for all strangers together, since addresses on a LAN cost nothing.
 * An address that has given the right password has only its own limit, so guesses from elsewhere cannot shut it out.
 * A success forgives nothing: otherwise an owner's polling would refill the tries of a guesser at the same address.
 */
import { Refusal } from "../errors.js";

export const ADDRESS_TRIES = 8;
export const ADDRESS_TRY_MS = 10_000;
export const STRANGER_TRIES = 24;
export const STRANGER_TRY_MS = 5_000;
const STRANGERS_MAX = 16;
const OWNERS_MAX = 8;

export class Throttled extends Refusal {
  readonly retryAfterSeconds: number;

  constructor(waitMs: number) {
    const seconds = Math.ceil(waitMs / 1000);
    super(`too many wrong passwords; try again in ${seconds} s`, 429);
    this.retryAfterSeconds = seconds;
  }
}

/** By address, the time at which its failures will have been served, least recently used first. */
type Debts = Map<string, number>;

function remember(debts: Debts, sizeMax: number, address: string, clearAtMs: number): void {
  debts.delete(address);
  debts.set(address, clearAtMs);
  if (debts.size > sizeMax) debts.delete(debts.keys().next().value as string);
}

export class Throttle {
  readonly #clock: { nowMs(): number };
  readonly #owners: Debts = new Map();
  readonly #strangers: Debts = new Map();
  #strangersClearAtMs = -Infinity;

  constructor(clock: { nowMs(): number }) {
    this.#clock = clock;
  }

  /** Throws if `address` may not try now. */
  check(address: string): void {
    let openAtMs = this.debtOf(address) - (ADDRESS_TRIES - 1) * ADDRESS_TRY_MS;
    if (!this.#owners.has(address)) {
      openAtMs = Math.max(openAtMs, this.#strangersClearAtMs - (STRANGER_TRIES - 1) * STRANGER_TRY_MS);
    }
    const waitMs = openAtMs - this.#clock.nowMs();
    if (waitMs > 0) throw new Throttled(waitMs);
  }

  noteFailure(address: string): void {
    const nowMs = this.#clock.nowMs();
    const clearAtMs = Math.max(this.debtOf(address), nowMs) + ADDRESS_TRY_MS;
    if (this.#owners.has(address)) return remember(this.#owners, OWNERS_MAX, address, clearAtMs);
    remember(this.#strangers, STRANGERS_MAX, address, clearAtMs);
    this.#strangersClearAtMs = Math.max(this.#strangersClearAtMs, nowMs) + STRANGER_TRY_MS;
  }

  noteSuccess(address: string): void {
    remember(this.#owners, OWNERS_MAX, address, this.debtOf(address));
    this.#strangers.delete(address);
  }

  private debtOf(address: string): number {
    return this.#owners.get(address) ?? this.#strangers.get(address) ?? -Infinity;
  }
}
