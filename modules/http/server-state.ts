import type { Closable, Platform } from "../platform.js";
import type { Guest, Guests } from "../system/guests.js";
import type { Log } from "../system/log.js";
import type { Router } from "./router.js";

/** A connection, as the server sees it when it needs room or is closing. */
export interface Occupant extends Closable, Guest {
  readonly isAnswering: boolean;
  /** Its request has been given memory. */
  readonly isLetIn: boolean;
  readonly dispensability: number;
}

/** What the connections of one server share. */
export interface ServerState {
  readonly platform: Platform;
  readonly log: Log;
  readonly guests: Guests;
  readonly router: Router;
  readonly eventStreamsMax: number;
  readonly connections: Set<Occupant>;
  readonly eventStreams: Set<{ abort(): void }>;
  /** A body beyond the usual limit takes much of a board's RAM, so they come one at a time. */
  isReadingLongBody: boolean;
  isClosed: boolean;
  requests: number;
  refusals: number;
}
