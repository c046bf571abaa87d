import type { BusConfig } from "./config.js";

const UNKNOWN = 0;
const PRESENT = 1;
const ABSENT = 2;

/**
 * What is known of whether the bus hears its own requests. Wrongly believing that it does not is the dangerous
 * mistake, as a write's echo would then pass for success: so any doubt leads back to "unknown".
 */
export class EchoKnowledge {
  readonly isFixed: boolean;
  /** Requests are not looked for among the received bytes. */
  isAbsent = false;
  #state = UNKNOWN;

  constructor(setting: BusConfig["echo"]) {
    if (setting !== "auto") this.become(setting === "on" ? PRESENT : ABSENT);
    this.isFixed = setting !== "auto";
  }

  get isPresent(): boolean {
    return this.#state === PRESENT;
  }

  /** A request came back that no device would have answered with a copy. */
  noteEcho(): void {
    this.become(PRESENT);
  }

  /** An answer came with nothing at all before it. */
  noteNoEcho(): void {
    this.become(this.#state === PRESENT ? UNKNOWN : ABSENT);
  }

  /** The link is new, or enough unexplained bytes came to have been an echo. */
  doubt(): void {
    this.become(UNKNOWN);
  }

  describe(): boolean | null {
    return this.#state === UNKNOWN ? null : this.#state === PRESENT;
  }

  private become(state: number): void {
    if (this.isFixed) return;
    this.#state = state;
    this.isAbsent = state === ABSENT;
  }
}
