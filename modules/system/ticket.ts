/** A request's place in the line for memory, and then its share of the heap. */
import { Refusal } from "./errors.js";

/** A shortfall within this may pass, as requests end and clients leave. */
const PASSING_BYTES = 24 * 1024;

/** By then, a datagram's sender or a client that has hung up has given up, and would not expect its write to be done. */
export const PATIENCE_MS = 3000;

export interface Requester {
  readonly party: string;
  /** What it will keep, if it waits for a place and not to make a request. */
  readonly placeBytes?: number;
  /** The wait is over, whether or not the ticket `isRunning`. */
  onTurn(ticket: Ticket): void;
  /** Others wait for its memory. If it is the client that keeps it so long, it should end. */
  hurry?(): void;
}

export interface Line {
  /** Returns what is missing, if anything. */
  promise(ticket: Ticket, bytes: number): number;
  /** Returns whether the ticket is alone by now. */
  clearWay(ticket: Ticket): boolean;
  endTicket(ticket: Ticket): void;
}

export class Ticket {
  readonly requester: Requester;
  readonly party: string;
  /** The earliest goes first. */
  readonly dueMs: number;
  readonly givesUpAtMs: number;
  promisedBytes = 0;
  /** No other request begins until it has ended. */
  goesAlone = false;
  /** Nor does a poll. */
  pausesPolls = false;
  /** It runs on the bridge's own reserve, which only the owner may do: to put right a config that leaves no room. */
  isLastResort = false;
  /** The owner's requests may take the room that is kept for newcomers. */
  isOwners = false;
  readonly #line: Line;

  constructor(line: Line, requester: Requester, dueMs: number, givesUpAtMs: number) {
    this.#line = line;
    this.requester = requester;
    this.party = requester.party;
    this.dueMs = dueMs;
    this.givesUpAtMs = givesUpAtMs;
  }

  get isRunning(): boolean {
    return this.promisedBytes > 0;
  }

  /** Call before taking so much more. Throws a Refusal, which starts with `what`, if there is no room for it. */
  reserve(bytes: number, what: string): void {
    const missingBytes = this.#line.promise(this, bytes);
    if (missingBytes <= 0) return;
    const cause = `${what} needs ${Math.ceil(missingBytes / 1024)} KB more memory than is free`;
    if (missingBytes > PASSING_BYTES) throw new Refusal(cause, 413);
    throw new Refusal(`${cause} just now; try again, or with fewer clients connected`, 503);
  }

  /**
   * For a request that may come to need so much. False while it would gain by waiting for others to end. Only one that
   * waits for no device `mayPausePolls`: meanwhile, readings age and still count as good.
   */
  clearWay(bytes: number, mayPausePolls: boolean): boolean {
    this.goesAlone ||= this.#line.promise(this, bytes) > 0;
    this.pausesPolls = this.goesAlone && this.isOwners && mayPausePolls;
    return !this.goesAlone || this.#line.clearWay(this);
  }

  /** Safe to repeat. */
  end(): void {
    this.#line.endTicket(this);
  }
}
