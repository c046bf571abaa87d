/**
 * Shares out the heap among everyone on the LAN. A full heap restarts a board, so nobody takes any without asking:
 *
 * 1. Room is what the heap has free, less OWN_BYTES and all that has been promised. One request's worth always is.
 * 2. A place (a connection, event stream, UDP peer or lease) is given if it fits the room. Otherwise places of
 *    addresses that hold at least two more give way to it.
 * 3. Requests wait their turn, which comes when their share fits the room. So does an address's first connection.
 * 4. An address's further places, a second request at a time and long bodies leave NEWCOMERS_BYTES of the room alone.
 * 5. For the owner's long body, doubtful places give way. If it is a config, polls pause too.
 */
import type { Platform, System, Timer } from "../platform.js";
import { DOUBTFUL, type Guest, heldBy, leaverAmong, STAYS } from "./places.js";
import { type Line, type Requester, Ticket } from "./ticket.js";

/** For polls, MQTT and the log. None may reach into it: whoever waits for room finds it when no poll is under way. */
const OWN_BYTES = 8 * 1024;
/** The part of that which the owner may borrow, by pausing the polls. */
const POLLS_BYTES = 3 * 1024;
/** The least that a poll under way has taken of it. */
const BEGUN_POLL_BYTES = 2 * 1024;
export const NEWCOMERS_BYTES = 3 * 1024;
/** Each takes about 700 bytes, out of OWN_BYTES. */
const WAITING_NEWCOMERS_MAX = 2;
const PUSHY_MAX = 6;
/** What a request takes unless it reserves more. What a few make and drop within one turn comes out of OWN_BYTES. */
const REQUEST_BYTES = 8 * 1024;
/** The owner's shortest requests fit in this. */
const LAST_RESORT_BYTES = 6 * 1024;
/** The part of that which is there for a body, and for what its handler makes of it. */
const SMALL_BYTES = 1024;

/** Memory comes free unannounced. It is looked for at this pace, and no faster: a collection takes milliseconds. */
export const RECOUNT_MS = 100;
/** Each request that an address has open puts its next one this much further back. */
const SETBACK_MS = 2000;
/** A shortage that lasts so long, with no request under way, is not just a poll's. */
const LASTING_MS = 1000;
/** One that lasts so long, with nobody left to give way, is the config's. */
const LAST_RESORT_MS = 8000;

export const NO_MEMORY = "the bridge has no memory for another request just now; try again";

export interface Polls {
  isPaused: boolean;
  readonly isPolling: boolean;
}

export function freeHeapBytes(system: System): number {
  const { heapUsedBytes, heapLimitBytes = Infinity } = system.memory();
  return heapLimitBytes - heapUsedBytes;
}

const isForPlace = ({ requester }: Ticket): boolean => requester.placeBytes !== undefined;
const isWaiting = ({ isRunning }: Ticket): boolean => !isRunning;
const freesNothing = ({ isAssured }: Guest): boolean => isAssured === true;
const isTrusted = (guest: Guest): boolean => guest.standing !== DOUBTFUL || freesNothing(guest);
const losesSomething = ({ losesNothing }: Guest): boolean => !losesNothing;

export class Guests implements Line {
  readonly #platform: Platform;
  readonly #polls: Polls;
  readonly #all: Guest[] = [];
  /** Those that run and those that wait, in the order of `dueMs`. */
  readonly #tickets: Ticket[] = [];
  /** The last addresses that found no room for a second place. */
  readonly #pushy: string[] = [];
  /** There is one only while a ticket waits. */
  #timer: Timer | undefined = undefined;
  #shortSinceMs = Infinity;
  /** What was free after the last collection. */
  #countedBytes = 0;
  #countedAtMs = -Infinity;

  constructor(platform: Platform, polls: Polls = { isPaused: false, isPolling: false }) {
    this.#polls = polls;
    this.#platform = platform;
  }

  add(guest: Guest): void {
    this.#all.push(guest);
  }

  remove(guest: Guest): void {
    const index = this.#all.indexOf(guest);
    if (index >= 0) this.#all.splice(index, 1);
    this.#countedAtMs = -Infinity;
  }

  placesOf(party: string): number {
    return heldBy(this.#all, party);
  }

  /** Whether a guest may take so much more. Nobody is sent away for it, so it is safe to ask at any time. */
  hasRoom(bytes: number): boolean {
    return this.shortfall(bytes) <= 0;
  }

  /** For a place's buffers. An address's only place is not kept short by what the others have taken. */
  mayGrow(party: string, bytes: number): boolean {
    return this.hasRoom(bytes + (this.placesOf(party) > 1 ? NEWCOMERS_BYTES : 0));
  }

  /** Whether `party` may have a place of this size, besides those that it holds. Others may be sent away for it. */
  admits(party: string, bytes: number, held = this.placesOf(party)): boolean {
    return this.makeRoom(bytes + (held > 0 ? NEWCOMERS_BYTES : 0), held);
  }

  /** Whether one that was not admitted may line up for its place. In a full line, a pushy address gives way to it. */
  mayWait(party: string): boolean {
    const pushy = this.#pushy;
    const waiting = this.#tickets.filter(isForPlace);
    if (this.placesOf(party) + heldBy(waiting, party) > 0) {
      if (!pushy.includes(party) && pushy.push(party) > PUSHY_MAX) pushy.shift();
      return false;
    }
    if (waiting.length < WAITING_NEWCOMERS_MAX) return true;
    const leaver = pushy.includes(party) ? undefined : waiting.find((ticket) => pushy.includes(ticket.party));
    leaver?.end();
    leaver?.requester.onTurn(leaver);
    return leaver !== undefined;
  }

  /** The ticket may be running at once. Otherwise `onTurn` is called within `waitMs`, unless it is ended first. */
  lineUp(requester: Requester, waitMs: number): Ticket {
    const tickets = this.#tickets;
    const nowMs = this.#platform.nowMs();
    const own = tickets.filter(({ party }) => party === requester.party);
    // Never ahead of the party's earlier ones: "off" must not overtake "on".
    const dueMs = Math.max(nowMs + SETBACK_MS * own.length, own.at(-1)?.dueMs ?? 0);
    const ticket = new Ticket(this, requester, dueMs, nowMs + waitMs);
    if (!this.#timer && !isForPlace(ticket) && this.fitsAnother()) ticket.promisedBytes = REQUEST_BYTES;
    else this.callNextIn(0);
    tickets.splice(tickets.filter((other) => other.dueMs <= dueMs).length, 0, ticket);
    return ticket;
  }

  promise(ticket: Ticket, bytes: number): number {
    if (bytes <= SMALL_BYTES) return 0;
    const wantedBytes = bytes + SMALL_BYTES;
    let moreBytes = wantedBytes - ticket.promisedBytes;
    if (ticket.isOwners) {
      if (ticket.pausesPolls && !this.#polls.isPolling) moreBytes -= POLLS_BYTES;
      this.#countedAtMs = -Infinity;
      while (!this.hasRoom(moreBytes) && ticket.goesAlone && this.sendOneAway(0, isTrusted));
    } else {
      moreBytes += NEWCOMERS_BYTES;
    }
    const missingBytes = this.shortfall(moreBytes);
    if (missingBytes <= 0 && ticket.isRunning) ticket.promisedBytes = Math.max(ticket.promisedBytes, wantedBytes);
    return missingBytes;
  }

  clearWay(ticket: Ticket): boolean {
    if (!ticket.isRunning) return true;
    this.#polls.isPaused ||= ticket.pausesPolls;
    return !this.hurryOthers(ticket) && !(ticket.pausesPolls && this.#polls.isPolling);
  }

  endTicket(ticket: Ticket): void {
    const index = this.#tickets.indexOf(ticket);
    if (index < 0) return;
    this.#tickets.splice(index, 1);
    ticket.promisedBytes = 0;
    this.#polls.isPaused = this.#tickets.some(({ pausesPolls }) => pausesPolls);
    this.#countedAtMs = -Infinity;
    if (this.#timer) this.callNextIn(0);
  }

  /** Returns whether any other request is under way. */
  private hurryOthers(ticket?: Ticket): boolean {
    const others = this.#tickets.filter((other) => other !== ticket && other.isRunning);
    for (const { requester } of others) requester.hurry?.();
    return others.length > 0;
  }

  private callNextIn(delayMs: number): void {
    (this.#timer ??= this.#platform.createTimer(this.callNext.bind(this))).start(delayMs);
  }

  /** It calls one ticket to a turn of the thread. */
  private callNext(): void {
    const nowMs = this.#platform.nowMs();
    if (!this.#tickets.some(isWaiting)) {
      this.#timer?.close();
      this.#timer = undefined;
      this.#shortSinceMs = Infinity;
      return;
    }
    // Making room can end tickets, so each step looks at the line afresh.
    let called = this.#tickets.filter(isWaiting).find((ticket) => isForPlace(ticket) && this.mayEnter(ticket));
    const request = this.#tickets.find((ticket) => isWaiting(ticket) && !isForPlace(ticket));
    if (!called && request && this.mayBegin(request, nowMs)) called = request;
    called ??= this.#tickets.find((ticket) => isWaiting(ticket) && ticket.givesUpAtMs <= nowMs);
    this.callNextIn(called ? 0 : RECOUNT_MS);
    if (called && !called.isRunning) called.end();
    called?.requester.onTurn(called);
  }

  private mayEnter(ticket: Ticket): boolean {
    const { placeBytes = 0 } = ticket.requester;
    while (!this.makeRoom(placeBytes, 0)) {
      if (this.sendOneAway(-1, losesSomething)) continue;
      if (this.hurryOthers()) return false;
      // However little the config leaves, one client is served.
      const isAlone = this.#all.every(({ standing, isAssured }) => standing === STAYS || isAssured);
      if (!isAlone || this.#countedBytes < placeBytes + LAST_RESORT_BYTES) return false;
      break;
    }
    ticket.promisedBytes = placeBytes;
    return true;
  }

  private mayBegin(ticket: Ticket, nowMs: number): boolean {
    if (!this.fitsAnother()) {
      if (this.hurryOthers()) return false;
      this.#shortSinceMs = Math.min(this.#shortSinceMs, nowMs);
      if (nowMs < this.#shortSinceMs + LASTING_MS) return false;
      if (!this.makeRoom(0, this.placesOf(ticket.party) - 1)) {
        if (nowMs < this.#shortSinceMs + LAST_RESORT_MS || this.#countedBytes < LAST_RESORT_BYTES) return false;
        ticket.isLastResort = true;
      }
    }
    this.#shortSinceMs = Infinity;
    ticket.promisedBytes = REQUEST_BYTES;
    return true;
  }

  private fitsAnother(): boolean {
    const running = this.#tickets.filter(({ isRunning }) => isRunning);
    if (running.length === 0) return this.hasRoom(0);
    return !running.some(({ goesAlone }) => goesAlone) && this.hasRoom(REQUEST_BYTES + NEWCOMERS_BYTES);
  }

  private makeRoom(bytes: number, held: number): boolean {
    while (!this.hasRoom(bytes)) if (!this.sendOneAway(Math.max(held, 0), freesNothing)) return false;
    return true;
  }

  /** Apart, so that no variable keeps the leaver's memory from being counted as free. */
  private sendOneAway(held: number, isSpared: (guest: Guest) => boolean): boolean {
    const leaver = leaverAmong(this.#all, held, isSpared);
    if (!leaver) return false;
    this.remove(leaver);
    leaver.abort();
    return true;
  }

  /** How far so many bytes are from fitting the room. A host that cannot tell garbage from live data lets all pass. */
  private shortfall(bytes: number): number {
    const { system } = this.#platform;
    if (!system.collectGarbage) return 0;
    let neededBytes = bytes + OWN_BYTES - (this.#polls.isPolling ? BEGUN_POLL_BYTES : 0);
    let requestsBytes = 0;
    for (const ticket of this.#tickets) requestsBytes += ticket.promisedBytes;
    for (const guest of this.#all) neededBytes += guest.promisedBytes ?? 0;
    neededBytes += Math.max(requestsBytes, REQUEST_BYTES);
    if (neededBytes <= freeHeapBytes(system)) return 0;
    const nowMs = this.#platform.nowMs();
    // An earlier count may be the ground for a no, but never for a yes.
    if (neededBytes <= this.#countedBytes || nowMs >= this.#countedAtMs + RECOUNT_MS) {
      system.collectGarbage();
      this.#countedBytes = freeHeapBytes(system);
      this.#countedAtMs = nowMs;
    }
    return neededBytes - this.#countedBytes;
  }
}
