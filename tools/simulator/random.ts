/** Repeatable chance for simulations: a Weyl sequence through MurmurHash3's finaliser. Not for secrets. */
export class Random {
  #state: number;

  constructor(seed = 1) {
    this.#state = Math.imul(seed, 0x2c1b3c6d);
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    let mixed = (this.#state = (this.#state + 0x9e3779b9) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 0x1_0000_0000;
  }

  /** Both ends included. */
  integer(min: number, max: number): number {
    return min + Math.floor(this.fraction() * (max - min + 1));
  }

  chance(probability: number | undefined): boolean {
    return probability !== undefined && probability > 0 && this.fraction() < probability;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.integer(0, choices.length - 1)];
  }

  bytes(count: number): Uint8Array {
    const bytes = new Uint8Array(count);
    for (let at = 0; at < count; at++) bytes[at] = this.integer(0, 255);
    return bytes;
  }
}
