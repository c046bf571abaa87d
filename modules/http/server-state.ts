import type { Closable, Platform } from "../platform.js";
import type { Guests } from "../system/guests.js";
import type { Guest } from "../system/places.js";
import type { Log } from "../system/log.js";
import type { Router } from "./router.js";

/** A connection, as the server sees it when it needs room or is closing. */
export interface Occupant extends Closable, Guest {
  readonly isAnswering: boolean;
  /** The higher, the sooner it gives way at a full server; 0 if it does not. Idle ones go first, then the slowest. */
  readonly dispensability: number;
}

export interface RequestWatcher {
  noteRequest(): void;
}

/** What the connections of one server share. */
export interface ServerState {
  readonly platform: Platform;
  readonly log: Log;
  readonly guests: Guests;
  readonly router: Router;
  /** Told of each request that reaches a route. */
  readonly watcher: RequestWatcher | undefined;
  readonly eventStreamsMax: number;
  readonly connections: Set<Occupant>;
  readonly eventStreams: Set<{ abort(): void }>;
  /** A body beyond the usual limit takes much of a board's RAM, so they come one at a time. */
  isReadingLongBody: boolean;
  isClosed: boolean;
  requests: number;
  refusals: number;
}
