/** The HTTP/1.1 server: it listens, and shares out a fixed number of places among its clients. */
import type { IncomingConnection, Platform } from "../platform.js";
import { isAllowed } from "../system/address-filter.js";
import { messageOf, Refusal } from "../system/errors.js";
import { type Guest, Guests, leaverFor } from "../system/guests.js";
import type { Log } from "../system/log.js";
import { Channel } from "./channel.js";
import type { HttpConfig } from "./config.js";
import { Connection } from "./connection.js";
import type { Router } from "./router.js";
import type { ServerState } from "./server-state.js";

const READ_BYTES = 512;
/** Clients that are being told that there is no place for them. */
const TURNED_AWAY_MAX = 2;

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

class Doorway {
  readonly state: ServerState;
  denied = 0;
  readonly #config: HttpConfig;
  readonly #turnedAway: Connection[] = [];
  #scratch: Uint8Array | undefined;

  constructor(config: HttpConfig, platform: Platform, log: Log, router: Router, guests: Guests) {
    this.#config = config;
    this.state = {
      platform,
      log,
      guests,
      router,
      eventStreamsMax: config.eventStreamsMax,
      connections: new Set(),
      eventStreams: new Set(),
      isReadingLongBody: false,
      isClosed: false,
      requests: 0,
      refusals: 0,
    };
  }

  admit(incoming: IncomingConnection): void {
    if (!isAllowed(this.#config.allow, incoming.address)) {
      this.denied++;
      return;
    }
    const { guests, connections } = this.state;
    // Even a refusal takes memory. The first client is always taken, so that the config can be put right.
    if (!guests.makeRoom(incoming.address) && connections.size > 0) {
      this.state.refusals++;
      return;
    }
    const hasPlace = this.makePlace(incoming.address);
    this.#scratch ??= new Uint8Array(READ_BYTES);
    const connection = new Connection(this.state, new Channel(incoming, this.state.platform, this.#scratch));
    if (hasPlace) connection.start();
    else this.turnAway(connection);
  }

  close(): void {
    const { state } = this;
    state.isClosed = true;
    for (const stream of state.eventStreams) stream.abort();
    for (const connection of [...state.connections, ...this.#turnedAway]) {
      if (!connection.isAnswering) connection.close();
    }
  }

  private makePlace(address: string): boolean {
    const { connections } = this.state;
    if (connections.size < this.#config.connectionsMax) return true;
    let leaver: Guest | undefined;
    let highest = 0;
    for (const connection of connections) {
      const { dispensability } = connection;
      if (dispensability <= highest) continue;
      highest = dispensability;
      leaver = connection;
    }
    leaver ??= leaverFor(address, connections);
    leaver?.abort();
    return leaver !== undefined;
  }

  private turnAway(connection: Connection): void {
    const queue = this.#turnedAway;
    if (queue.push(connection) > TURNED_AWAY_MAX) queue.shift()?.close();
    const refusal = new Refusal(`all ${this.#config.connectionsMax} connections are busy (http.connectionsMax)`, 503);
    void connection
      .refuse(refusal)
      .then(() => queue.includes(connection) && queue.splice(queue.indexOf(connection), 1));
  }
}

/** Rejects with a Refusal if the port is taken. */
export async function openHttpServer(
  config: HttpConfig,
  platform: Platform,
  log: Log,
  router: Router,
  guests = new Guests(platform),
): Promise<HttpServer> {
  const doorway = new Doorway(config, platform, log, router, guests);
  const listener = await platform.network
    .listenTcp(config.port, (incoming) => doorway.admit(incoming))
    .catch((error: unknown) => {
      throw new Refusal(`http.port: cannot listen on ${config.port}: ${messageOf(error)}`, 409);
    });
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
      doorway.close();
    },
  };
}
