import type { IncomingConnection } from "../../platform.js";
import { leaverFor } from "../../system/guests.js";
import type { Listener } from "../listener.js";
import type { ClientTable } from "./client-table.js";
import { ServiceListener, type StreamService } from "./service.js";
import { TcpClient } from "./tcp-client.js";

/** A client that closes and reconnects at once may arrive before we have heard that its old connection ended. */
function noticeEndedClients({ clients }: ClientTable): void {
  for (let index = clients.length - 1; index >= 0; index--) {
    const client = clients[index];
    if (client instanceof TcpClient && !client.ended && !client.session.isBusy()) client.onReadable();
  }
}

export async function serveTcp(service: StreamService): Promise<Listener> {
  const { table } = service;
  function onConnection(incoming: IncomingConnection): void {
    const { address, port } = incoming;
    if (!table.allows(address, port)) return;
    if (table.isFull()) noticeEndedClients(table);
    if (table.isFull()) leaverFor(address, table.clients)?.abort();
    if (table.isFull() || !table.makeRoom(address)) return table.refuseForRoom(address, port);
    const client = new TcpClient(table, address, port);
    client.stream = incoming.accept(client);
    client.session = service.startSession(client);
    table.add(client);
  }
  return new ServiceListener(await table.platform.network.listenTcp(table.config.port, onConnection), service);
}
