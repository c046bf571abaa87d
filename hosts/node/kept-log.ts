import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { OWNER_ONLY } from "./storage.js";

const LINES_MAX = 100;

/** The latest log lines, kept for the next run: in memory, and in a file if there is a path. */
export class KeptLog {
  readonly #path: string | undefined;
  #lines: string[] = [];

  constructor(path: string | undefined) {
    this.#path = path;
    if (path !== undefined && existsSync(path)) this.#lines = readFileSync(path, "utf8").split("\n").filter(Boolean);
  }

  /** Returns the lines so far, and starts afresh. */
  turnOver(): string[] {
    return this.#lines.splice(0);
  }

  add(line: string): void {
    if (this.#lines.push(line) > LINES_MAX) this.#lines.shift();
    try {
      if (this.#path !== undefined) writeFileSync(this.#path, this.#lines.join("\n") + "\n", { mode: OWNER_ONLY });
    } catch {
      // A full disk must not stop the bridge, and the line is on the console.
    }
  }
}
