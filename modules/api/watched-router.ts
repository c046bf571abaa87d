import type { Gate } from "../http/gate.js";
import { Router, type Match, type RouteSource } from "../http/router.js";

interface WatchingSource extends RouteSource {
  noteRequest(): void;
}

/** Tells of each request that reaches a route: new firmware is kept only if the next update could reach it too. */
export class WatchedRouter extends Router {
  private readonly watcher: WatchingSource;

  constructor(source: WatchingSource, gate: Gate) {
    super(source, gate);
    this.watcher = source;
  }

  override find(method: string, target: string): Match {
    const match = super.find(method, target);
    this.watcher.noteRequest();
    return match;
  }
}
