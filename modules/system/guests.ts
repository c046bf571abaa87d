/**
 * Everyone on the LAN who holds some of the heap. Each server has its own limit, but a board has no room for all of
 * them to be full at once. So when places or memory run short, the party that holds the most gives way.
 */
import type { Platform } from "../platform.js";

/** For what the guests go on to take, and for polls and events. Nobody is sent away while this is free. */
const RESERVE_BYTES = 20 * 1024;
/** Below this, a party keeps no more than two doubtful guests. A flood takes each byte that it is allowed. */
const WARY_BYTES = 36 * 1024;
const DOUBTFUL_MAX = 2;
/** Below this, every party with more than one place gives way, even if the bridge is at work for it. */
const LAST_RESERVE_BYTES = 16 * 1024;
/** A party that holds nothing yet is let in while this much is free, besides what it needs. */
const FIRST_PLACE_BYTES = 10 * 1024;
/** While this much is free, a party that asks for more is refused, but keeps what it has. */
const OWN_PLACES_BYTES = 8 * 1024;
/** Roughly the least that a guest frees by leaving. */
const GUEST_BYTES = 2 * 1024;
const LEAVERS_MAX = 6;
/** A collection takes milliseconds, so its result stands until this much has been allocated, or for this long. */
const RECOUNT_BYTES = 4 * 1024;
const RECOUNT_MS = 250;

/** What a request to the API takes while it is under way. */
export const REQUEST_BYTES = 8 * 1024;
export const NO_MEMORY = "the bridge has no memory for another request just now; try again";

/** The sender of a datagram can be forged, so all senders count as one party. */
export const UDP_PARTY = "udp";

export interface Guest {
  /** Its address, or UDP_PARTY. */
  readonly party: string;
  /** One that waits for an answer goes only if it is urgent, or not at all. */
  mayBeSentAway(isUrgent: boolean): boolean;
  /** It has yet to behave like a client: it is silent, slow, does not read, or may be forged. */
  isDoubtful(): boolean;
  abort(): void;
}

function heldBy(guests: Iterable<Guest>, party: string): number {
  let count = 0;
  for (const guest of guests) if (guest.party === party) count++;
  return count;
}

/** The first guest that may be sent away, of the party that holds the most, if that is more than `above`. */
function greediestOf(guests: Iterable<Guest>, above: number, isUrgent: boolean): Guest | undefined {
  const counts = new Map<string, number>();
  for (const guest of guests) counts.set(guest.party, (counts.get(guest.party) ?? 0) + 1);
  let most = above;
  let greediest: Guest | undefined;
  for (const guest of guests) {
    const count = counts.get(guest.party) ?? 0;
    if (count <= most || !guest.mayBeSentAway(isUrgent)) continue;
    most = count;
    greediest = guest;
  }
  return greediest;
}

/**
 * Who gives way to `party` at a full server: the oldest guest of a party that holds at least two places more. So nobody
 * loses their only place, and two parties never take one from each other in turns.
 */
export function leaverFor(party: string, guests: Iterable<Guest>): Guest | undefined {
  return greediestOf(guests, heldBy(guests, party) + 1, false);
}

export class Guests {
  readonly #platform: Platform;
  readonly #all: Guest[] = [];
  #liveBytes = 0;
  #countedAtMs = -Infinity;

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  add(guest: Guest): void {
    this.#all.push(guest);
  }

  remove(guest: Guest): void {
    const index = this.#all.indexOf(guest);
    if (index >= 0) this.#all.splice(index, 1);
  }

  /**
   * Whether `party` may take more memory; others may be sent away for it. `heldBesides` corrects the count of its other
   * places: -1 if it is a guest that asks.
   */
  makeRoom(party: string, neededBytes = 0, heldBesides = 0): boolean {
    const freeBytes = this.freeBytes();
    if (freeBytes >= WARY_BYTES) return true;
    const doubtful = this.thinOutDoubtful();
    if (heldBy(doubtful, party) + heldBesides >= DOUBTFUL_MAX) return false;
    if (freeBytes >= RESERVE_BYTES + neededBytes) return true;
    const held = heldBy(this.#all, party) + heldBesides;
    const isUrgent = freeBytes < LAST_RESERVE_BYTES;
    const wantedBytes = freeBytes < RESERVE_BYTES ? RESERVE_BYTES + neededBytes : 0;
    let hopedBytes = freeBytes;
    for (let leavers = 0; leavers < LEAVERS_MAX && hopedBytes < wantedBytes; leavers++) {
      const leaver = greediestOf(this.#all, hopedBytes < LAST_RESERVE_BYTES ? 1 : held + 1, isUrgent);
      if (leaver === undefined || (leaver.party === party && hopedBytes >= OWN_PLACES_BYTES)) break;
      this.sendAway(leaver);
      hopedBytes += GUEST_BYTES;
    }
    // What the leavers held may take a turn to come free, which is soon enough only for one that needs nothing yet.
    return (neededBytes > 0 ? freeBytes : hopedBytes) >= (held > 0 ? RESERVE_BYTES : FIRST_PLACE_BYTES) + neededBytes;
  }

  /** For one request at a time, whatever else its party holds, unless that is doubtful. */
  hasRoomForOne(asker: Guest): boolean {
    if (this.#all.some((guest) => guest !== asker && guest.party === asker.party && guest.isDoubtful())) return false;
    return this.freeBytes() >= FIRST_PLACE_BYTES + REQUEST_BYTES;
  }

  /** Returns those that stay. */
  private thinOutDoubtful(): Guest[] {
    const doubtful = this.#all.filter((guest) => guest.isDoubtful());
    for (let leavers = 0; leavers < LEAVERS_MAX; leavers++) {
      const leaver = greediestOf(doubtful, DOUBTFUL_MAX, true);
      if (leaver === undefined) break;
      doubtful.splice(doubtful.indexOf(leaver), 1);
      this.sendAway(leaver);
    }
    return doubtful;
  }

  private sendAway(guest: Guest): void {
    this.remove(guest);
    guest.abort();
    this.#countedAtMs = -Infinity;
  }

  private freeBytes(): number {
    const { system } = this.#platform;
    if (!system.collectGarbage) return Infinity;
    const { heapUsedBytes, heapLimitBytes = Infinity } = system.memory();
    if (heapLimitBytes - heapUsedBytes >= WARY_BYTES) return heapLimitBytes - heapUsedBytes;
    const nowMs = this.#platform.nowMs();
    if (Math.abs(heapUsedBytes - this.#liveBytes) >= RECOUNT_BYTES || nowMs - this.#countedAtMs >= RECOUNT_MS) {
      system.collectGarbage();
      this.#liveBytes = system.memory().heapUsedBytes;
      this.#countedAtMs = nowMs;
    }
    return heapLimitBytes - this.#liveBytes;
  }
}
