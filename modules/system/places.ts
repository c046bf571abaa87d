/** Who gives way to whom, when a server or the heap has no place left. */

/** The sender of a datagram can be forged, so all senders count as one party. */
export const UDP_PARTY = "udp";

// How readily a guest gives way.
export const STAYS = 0;
export const AT_WORK = 1;
export const IDLE = 2;
/** It has yet to behave like a client: it is silent, slow, or does not read. */
export const DOUBTFUL = 3;

export interface Guest {
  /** Its address, or UDP_PARTY. */
  readonly party: string;
  readonly standing: number;
  /** What it may still take without asking. */
  readonly promisedBytes?: number;
  /** Its memory stays set aside if it leaves. */
  readonly isAssured?: boolean;
  /** It gives way to a waiting newcomer even if it is its party's last. */
  readonly losesNothing?: boolean;
  abort(): void;
}

export function heldBy(holders: Iterable<{ readonly party: string }>, party: string): number {
  let count = 0;
  for (const holder of holders) if (holder.party === party) count++;
  return count;
}

/**
 * Who gives way to a party that holds so many places: only one that holds at least two more. So nobody loses their
 * only place, and two parties never take one from each other in turns. It goes by standing, by count, and then by age.
 */
export function leaverAmong<Kind extends Guest>(
  guests: Iterable<Kind>,
  held: number,
  isSpared?: (guest: Kind) => boolean,
): Guest | undefined {
  const counts = new Map<string, number>();
  for (const { party } of guests) counts.set(party, (counts.get(party) ?? 0) + 1);
  let leaver: Guest | undefined;
  let highest = 0;
  for (const guest of guests) {
    const { standing } = guest;
    const count = counts.get(guest.party) ?? 0;
    const rank = standing + 1 - 1 / count;
    if (standing === STAYS || count < held + 2 || rank <= highest || isSpared?.(guest)) continue;
    highest = rank;
    leaver = guest;
  }
  return leaver;
}
