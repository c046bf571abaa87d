import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { networkInterfaces } from "node:os";
import type {
  IncomingConnection,
  Network,
  NetworkState,
  Stream,
  StreamEvents,
  TcpListener,
  UdpEvents,
  UdpOptions,
  UdpSocket,
} from "../../modules/platform.js";
import { reasonOf } from "./reasons.js";
import type { Scope } from "./scope.js";
import { TcpStream } from "./tcp.js";

export const LOOPBACK = "127.0.0.1";
export const ANY_ADDRESS = "0.0.0.0";

export class NodeNetwork implements Network {
  readonly #scope: Scope;
  readonly #bind: string;

  constructor(scope: Scope, bind: string) {
    this.#scope = scope;
    this.#bind = bind;
  }

  async listenTcp(port: number, onConnection: (incoming: IncomingConnection) => void): Promise<TcpListener> {
    const server = createServer({ allowHalfOpen: true }, (socket) => this.#offer(socket, onConnection));
    await once(server.listen(port, this.#bind), "listening").catch(rethrowPlainly);
    // A failed accept, as when out of descriptors, leaves the listener usable.
    server.on("error", (error) => this.#scope.onUncaught(error));
    const close = (): void => {
      this.#scope.remove(listener);
      if (server.listening) server.close();
    };
    const listener = { port: (server.address() as AddressInfo).port, close };
    this.#scope.add(listener);
    return listener;
  }

  connectTcp(host: string, port: number, events: StreamEvents): Stream {
    return new TcpStream(this.#scope, connect({ host, port, family: 4, allowHalfOpen: true }), events);
  }

  async openUdp(port: number, events: UdpEvents, { group }: UdpOptions = {}): Promise<UdpSocket> {
    const socket = createSocket({
      type: "udp4",
      reuseAddr: group !== undefined,
      // Addresses are dotted already. With no look-up to wait for, a datagram sent just before `close` still leaves.
      lookup: (address, _options, done) => done(null, address, 4),
    });
    // A socket that is bound to one address gets no multicast.
    const address = group !== undefined && !this.#bind.startsWith("127.") ? ANY_ADDRESS : this.#bind;
    try {
      const listening = once(socket, "listening");
      socket.bind(port, address);
      await listening;
      socket.setBroadcast(true);
      if (group !== undefined) {
        socket.addMembership(group, this.#bind);
        socket.setMulticastInterface(this.#bind);
        socket.setMulticastTTL(255);
      }
    } catch (error) {
      socket.close();
      rethrowPlainly(error);
    }
    let isOpen = true;
    socket.on("error", dropDatagram);
    socket.on("message", (bytes, from) => {
      if (isOpen) this.#scope.call(() => events.onDatagram(bytes, bytes.length, from.address, from.port));
    });
    const udp: UdpSocket = {
      port: socket.address().port,
      send(bytes, offset, length, toAddress, toPort) {
        if (!isOpen || !(toPort >= 1 && toPort <= 0xffff)) return;
        socket.send(Buffer.from(bytes.subarray(offset, offset + length)), toPort, toAddress, dropDatagram);
      },
      close: () => {
        this.#scope.remove(udp);
        if (isOpen) socket.close();
        isOpen = false;
      },
    };
    this.#scope.add(udp);
    return udp;
  }

  async resolve(host: string): Promise<string> {
    return (await lookup(host, { family: 4 })).address;
  }

  state(): NetworkState {
    const all = Object.values(networkInterfaces()).flatMap((entries) => entries ?? []);
    const isAny = this.#bind === ANY_ADDRESS;
    const own = all.find(
      (entry) => entry.family === "IPv4" && (isAny ? !entry.internal : entry.address === this.#bind),
    );
    return {
      up: true,
      address: own?.address ?? (isAny ? LOOPBACK : this.#bind),
      mac: own?.internal ? undefined : own?.mac,
    };
  }

  configure(): void {
    // A PC's address is not ours to change.
  }

  #offer(socket: Socket, onConnection: (incoming: IncomingConnection) => void): void {
    const { remoteAddress: address, remotePort: port } = socket;
    let stream: Stream | undefined;
    const accept = (events: StreamEvents): Stream => (stream = new TcpStream(this.#scope, socket, events));
    // A connection that was reset while it waited has no address.
    if (address !== undefined && port !== undefined) this.#scope.call(() => onConnection({ address, port, accept }));
    if (stream === undefined) socket.destroy();
  }
}

function rethrowPlainly(error: unknown): never {
  throw new Error(reasonOf(error), { cause: error });
}

function dropDatagram(): void {
  // UDP is best effort.
}
