/**
 * XS keeps every property name that it has ever seen. Without a limit on the new ones that JSON from strangers brings,
 * anyone could fill the heap, a few bytes a request, until the board restarts.
 */

/** Those of the requests that need no token. They are in the firmware already. */
const KNOWN_NAMES = "id method path body token password protocol hex text profile options request requestText value";
/** What XS needs for a name besides its text. */
const NAME_OVERHEAD_BYTES = 40;
const BOARD_BUDGET_BYTES = 1024;
const PC_BUDGET_BYTES = 4096;

export class NameBudget {
  /** Between line feeds, which no name holds as it is written in JSON. One string costs far less than a Set. */
  #seen = `\n${KNOWN_NAMES.replaceAll(" ", "\n")}\n`;
  #leftBytes: number;

  constructor(isBoard: boolean) {
    this.#leftBytes = isBoard ? BOARD_BUDGET_BYTES : PC_BUDGET_BYTES;
  }

  /** Takes all of the names or none. */
  admits(names: Iterable<string>): boolean {
    let added = "";
    let leftBytes = this.#leftBytes;
    for (const name of names) {
      if (this.#seen.includes(`\n${name}\n`)) continue;
      added += `${name}\n`;
      leftBytes -= NAME_OVERHEAD_BYTES + 2 * name.length;
      if (leftBytes < 0) return false;
    }
    this.#seen += added;
    this.#leftBytes = leftBytes;
    return true;
  }
}
