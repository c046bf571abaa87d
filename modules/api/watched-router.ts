import type { Gate } from "../http/gate.js";
import type { Route } from "../http/route.js";
import { Router, type Match } from "../http/router.js";

/** Tells of each request that reaches a route: new firmware is kept only if the next update could reach it too. */
export class WatchedRouter extends Router {
  readonly #onRequest: () => void;

  constructor(routes: readonly Route[], gate: Gate, onRequest: () => void) {
    super(routes, gate);
    this.#onRequest = onRequest;
  }

  override find(method: string, target: string): Match {
    const match = super.find(method, target);
    this.#onRequest();
    return match;
  }
}
