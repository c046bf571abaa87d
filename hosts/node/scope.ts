import type { Closable } from "../../modules/platform.js";

/** One run of the bridge: what it holds open, and where its callbacks' exceptions go. */
export class Scope {
  onUncaught: (error: unknown) => void = (error) => console.error(error);
  readonly #open = new Set<Closable>();
  #closed = false;

  add(resource: Closable): void {
    if (this.#closed) resource.close();
    else this.#open.add(resource);
  }

  remove(resource: Closable): void {
    this.#open.delete(resource);
  }

  call(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.onUncaught(error);
    }
  }

  close(): void {
    this.#closed = true;
    for (const resource of this.#open) resource.close();
  }
}
