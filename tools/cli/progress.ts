const BAR_CHARS = 24;

/** One line per job, redrawn in place on a terminal. In a log, each new stage and each quarter gets a line. */
export class ProgressLines {
  readonly #out: NodeJS.WriteStream;
  readonly #lines = new Map<string, string>();
  #drawnLines = 0;

  constructor(out: NodeJS.WriteStream) {
    this.#out = out;
  }

  show(job: string, stage: string, fraction?: number): void {
    const shown = fraction === undefined || this.#out.isTTY ? fraction : Math.floor(fraction * 4) / 4;
    const filled = "#".repeat(Math.floor((shown ?? 0) * BAR_CHARS)).padEnd(BAR_CHARS, "-");
    const line = `${job}: ${stage}${shown === undefined ? "" : ` [${filled}] ${Math.floor(shown * 100)}%`}`;
    if (this.#lines.get(job) === line) return;
    this.#lines.set(job, line);
    if (this.#out.isTTY) this.#draw();
    else this.#out.write(`${line}\n`);
  }

  /** Takes the job's line off a terminal. */
  remove(job: string): void {
    this.#lines.delete(job);
    if (this.#out.isTTY) this.#draw();
  }

  #draw(): void {
    this.#out.moveCursor(0, -this.#drawnLines);
    this.#out.clearScreenDown();
    // A line that wrapped would throw the count off.
    for (const line of this.#lines.values()) this.#out.write(`${line.slice(0, (this.#out.columns || 80) - 1)}\n`);
    this.#drawnLines = this.#lines.size;
  }
}
