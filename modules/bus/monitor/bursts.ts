const BURSTS_MAX = 32;

/** When the waiting bytes of a stream arrived, and where it paused. Offsets count from the first waiting byte. */
export class Bursts {
  count = 0;
  readonly ends = new Uint32Array(BURSTS_MAX);
  /** The pause after each burst but the last. */
  readonly pausesMs = new Float32Array(BURSTS_MAX);
  /** When the last byte came. */
  lastMs = -Infinity;
  /** Whether a pause came right before the first waiting byte. */
  startsAfterPause = true;
  readonly #endsMs = new Float64Array(BURSTS_MAX);
  readonly #characterMs: number;
  readonly #pauseMs: number;

  /** Only a silence of `pauseMs` or more separates bursts. */
  constructor(characterMs: number, pauseMs: number) {
    this.#characterMs = characterMs;
    this.#pauseMs = pauseMs;
  }

  add(length: number, nowMs: number): void {
    const pauseMs = nowMs - this.lastMs - length * this.#characterMs;
    const isPause = pauseMs >= this.#pauseMs;
    const last = this.count - 1;
    const end = (last < 0 ? 0 : this.ends[last]) + length;
    if (last < 0) {
      this.startsAfterPause = isPause;
      this.count = 1;
    } else if (isPause && this.count < BURSTS_MAX) {
      this.pausesMs[last] = pauseMs;
      this.count++;
    }
    this.ends[this.count - 1] = end;
    this.#endsMs[this.count - 1] = this.lastMs = nowMs;
  }

  /** Forgets the first `length` bytes, and returns about when the last of them came. */
  drop(length: number): number {
    const { ends } = this;
    let last = 0;
    while (ends[last] < length) last++;
    const atMs = this.#endsMs[last] - (ends[last] - length) * this.#characterMs;
    this.startsAfterPause = ends[last] === length;
    const gone = this.startsAfterPause ? last + 1 : last;
    if (gone > 0) {
      ends.copyWithin(0, gone, this.count);
      this.pausesMs.copyWithin(0, gone, this.count);
      this.#endsMs.copyWithin(0, gone, this.count);
      this.count -= gone;
    }
    for (let index = 0; index < this.count; index++) ends[index] -= length;
    return atMs;
  }
}
