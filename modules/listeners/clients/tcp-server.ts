import { ByteQueue } from "../../bytes/byte-queue.js";
import type { IncomingConnection } from "../../platform.js";
import { heldBy, leaverAmong } from "../../system/places.js";
import { PATIENCE_MS, type Requester, type Ticket } from "../../system/ticket.js";
import type { Listener } from "../listener.js";
import type { StreamSession } from "./client.js";
import type { ClientTable } from "./client-table.js";
import { ServiceListener, type StreamService } from "./service.js";
import { TcpClient } from "./tcp-client.js";

/** Longer than a stalling request may keep its memory. */
const NEWCOMER_WAIT_MS = 30_000;

/** A client that closes and reconnects at once may arrive before we have heard that its old connection ended. */
function noticeEndedClients({ clients }: ClientTable): void {
  for (let index = clients.length - 1; index >= 0; index--) {
    const client = clients[index];
    if (!(client instanceof TcpClient) || client.ended || client.session.isBusy()) continue;
    client.session.putOff?.();
    client.onReadable();
  }
}

function isOwedReply(client: TcpClient): boolean {
  return client.isOwedReply;
}

function makePlace(table: ClientTable, address: string): boolean {
  if (table.isFull() || heldBy(table.clients, address) > 0) noticeEndedClients(table);
  if (table.isFull()) leaverAmong(table.clients as TcpClient[], heldBy(table.clients, address), isOwedReply)?.abort();
  return !table.isFull();
}

function serve(client: TcpClient, service: StreamService): void {
  client.session = service.startSession(client);
  service.table.add(client);
}

/** Stands in for the session of a client that waits for memory. Its input is full, so the bytes stay in the socket. */
class Newcomer implements StreamSession, Requester {
  readonly input = new ByteQueue(0);
  readonly backlogBytesMax = 0;
  readonly party: string;
  readonly placeBytes: number;
  ticket: Ticket | undefined;
  readonly #client: TcpClient;
  readonly #service: StreamService;

  constructor(client: TcpClient, service: StreamService) {
    this.party = client.party;
    this.placeBytes = service.table.clientBytes;
    this.#client = client;
    this.#service = service;
  }

  onTurn({ isRunning }: Ticket): void {
    const client = this.#client;
    const { table } = client;
    if (!isRunning || table.isClosed || !makePlace(table, this.party)) {
      table.refuseForRoom(client.label);
      return client.close();
    }
    this.close();
    serve(client, this.#service);
    if (table.platform.nowMs() > client.activeAtMs + PATIENCE_MS) client.catchUpUnlessGone();
    client.resume();
  }

  isBusy(): boolean {
    return false;
  }

  advance(): void {}

  onWake(): void {}

  close(): void {
    this.ticket?.end();
  }
}

function onConnection(service: StreamService, incoming: IncomingConnection): void {
  const { table } = service;
  const { address, port } = incoming;
  if (!table.allows(address, port)) return;
  const hasPlace = makePlace(table, address);
  const hasRoom = hasPlace && table.makeRoom(address);
  const mayWait = hasPlace && !hasRoom && table.guests?.mayWait(address);
  if (!hasRoom && !mayWait) return table.refuseForRoom(table.labelOf(address, port));
  const client = new TcpClient(table, address, port);
  client.stream = incoming.accept(client);
  if (hasRoom) return serve(client, service);
  const newcomer = (client.session = new Newcomer(client, service));
  newcomer.ticket = table.guests?.lineUp(newcomer, NEWCOMER_WAIT_MS);
}

export async function serveTcp(service: StreamService): Promise<Listener> {
  const { table } = service;
  // Bound, as a closure would hold a slot for each name that it uses.
  const accept = onConnection.bind(undefined, service);
  return new ServiceListener(await table.platform.network.listenTcp(table.config.port, accept), service);
}
