/** The HTTP/1.1 server: it listens, and shares out a fixed number of places among its clients. */
import type { IncomingConnection, Platform } from "../platform.js";
import { isAllowed } from "../system/address-filter.js";
import { messageOf, Refusal } from "../system/errors.js";
import { Guests, NEWCOMERS_BYTES, NO_MEMORY } from "../system/guests.js";
import { type Guest, heldBy, IDLE, leaverAmong, STAYS } from "../system/places.js";
import type { Log } from "../system/log.js";
import { Channel } from "./channel.js";
import type { HttpConfig } from "./config.js";
import { Connection } from "./connection.js";
import { ASSURED_CONNECTIONS } from "./limits.js";
import type { Router } from "./router.js";
import type { Occupant, RequestWatcher, ServerState } from "./server-state.js";

const READ_BYTES = 512;
/** Clients that are being told that there is no place for them. */
const TURNED_AWAY_MAX = 2;
/** What a connection holds while it has no request under way. */
const CONNECTION_BYTES = 640;

export interface HttpStatus {
  readonly port: number;
  readonly connections: number;
  readonly eventStreams: number;
  readonly requests: number;
  /** Answers that were errors. */
  readonly refusals: number;
  /** Connections from addresses that `allow` leaves out. */
  readonly denied: number;
}

export interface HttpServer {
  readonly port: number;
  status(): HttpStatus;
  /** Frees the port at once. Requests that are being answered run to their end. */
  close(): void;
}

class Doorway implements Guest {
  readonly party = "";
  readonly standing = STAYS;
  readonly state: ServerState;
  denied = 0;
  readonly #config: HttpConfig;
  #turnedAway: Connection[] = [];
  #scratch: Uint8Array | undefined;

  constructor(
    config: HttpConfig,
    platform: Platform,
    log: Log,
    router: Router,
    guests: Guests,
    watcher?: RequestWatcher,
  ) {
    this.#config = config;
    this.state = {
      platform,
      log,
      guests,
      router,
      watcher,
      eventStreamsMax: config.eventStreamsMax,
      connections: new Set(),
      eventStreams: new Set(),
      isReadingLongBody: false,
      isClosed: false,
      requests: 0,
      refusals: 0,
    };
  }

  get promisedBytes(): number {
    return Math.max(ASSURED_CONNECTIONS - this.state.connections.size, 0) * CONNECTION_BYTES;
  }

  admit(incoming: IncomingConnection): void {
    if (!isAllowed(this.#config.allow, incoming.address)) {
      this.denied++;
      return;
    }
    const { guests, connections } = this.state;
    const { size } = connections;
    const isFree =
      size < this.#config.connectionsMax && (size < ASSURED_CONNECTIONS || guests.hasRoom(CONNECTION_BYTES));
    const hasPlace = isFree || this.makePlace(incoming.address);
    // Even a refusal takes memory.
    if (!hasPlace && !guests.hasRoom(CONNECTION_BYTES + NEWCOMERS_BYTES)) return void this.state.refusals++;
    this.#scratch ??= new Uint8Array(READ_BYTES);
    const connection = new Connection(this.state, new Channel(incoming, this.state.platform, this.#scratch));
    if (hasPlace) connection.start();
    else this.turnAway(connection);
  }

  abort(): void {
    const { state } = this;
    state.guests.remove(this);
    state.isClosed = true;
    for (const stream of state.eventStreams) stream.abort();
    for (const connection of [...state.connections, ...this.#turnedAway]) {
      if (!connection.isAnswering) connection.close();
    }
  }

  private makePlace(address: string): boolean {
    const { connections } = this.state;
    const held = heldBy(connections, address);
    let slowest: Occupant | undefined;
    for (const connection of connections) {
      // An address takes no place that is in use from one that has no more than itself.
      const isSpared = connection.party !== address && heldBy(connections, connection.party) <= held;
      if (isSpared && connection.standing !== IDLE) continue;
      if (connection.dispensability > (slowest?.dispensability ?? 0)) slowest = connection;
    }
    const leaver = slowest?.standing === IDLE ? slowest : (leaverAmong(connections, held) ?? slowest);
    leaver?.abort();
    return leaver !== undefined;
  }

  private turnAway(connection: Connection): void {
    const queue = (this.#turnedAway = this.#turnedAway.filter(({ channel }) => !channel.isClosed));
    if (queue.push(connection) > TURNED_AWAY_MAX) queue.shift()?.close();
    const { connectionsMax } = this.#config;
    const isFull = this.state.connections.size >= connectionsMax;
    connection.refuse(
      new Refusal(isFull ? `all ${connectionsMax} connections are busy (http.connectionsMax)` : NO_MEMORY, 503),
    );
  }
}

/** Rejects with a Refusal if the port is taken. */
export async function openHttpServer(
  config: HttpConfig,
  platform: Platform,
  log: Log,
  router: Router,
  guests = new Guests(platform),
  watcher?: RequestWatcher,
): Promise<HttpServer> {
  const doorway = new Doorway(config, platform, log, router, guests, watcher);
  const listener = await platform.network
    .listenTcp(config.port, (incoming) => doorway.admit(incoming))
    .catch((error: unknown) => {
      throw new Refusal(`http.port: cannot listen on ${config.port}: ${messageOf(error)}`, 409);
    });
  guests.add(doorway);
  const { port } = listener;
  return {
    port,
    status() {
      const { denied, state } = doorway;
      const { requests, refusals } = state;
      return {
        port,
        connections: state.connections.size,
        eventStreams: state.eventStreams.size,
        requests,
        refusals,
        denied,
      };
    },
    close() {
      listener.close();
      doorway.abort();
    },
  };
}
