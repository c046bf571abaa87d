/** An IPv4 LAN in memory. It has no delay and loses nothing, but no event runs inside the call that caused it. */
import type {
  IncomingConnection,
  Network,
  NetworkState,
  StaticAddress,
  Stream,
  StreamEvents,
  TcpListener,
  UdpEvents,
  UdpOptions,
  UdpSocket,
} from "../../modules/platform.js";
import { MemoryStream } from "./memory-stream.js";
import type { Resources } from "./resources.js";
import type { Clock } from "./virtual-clock.js";

const FIRST_FREE_PORT = 49152;
const CONNECT_TIMEOUT_MS = 20_000;
export const KEEP_ALIVE_MS = 120_000;
const DOTTED = /^\d+\.\d+\.\d+\.\d+$/;

export class Lan {
  readonly clock: Clock;
  readonly hosts = new Set<MemoryNetwork>();
  /** What names resolve to. */
  readonly names = new Map<string, string>();
  /** The bytes that a new connection holds unread, each way, before writes go short. */
  windowBytes = 4096;

  constructor(clock: Clock) {
    this.clock = clock;
  }
}

export class MemorySocket extends MemoryStream {
  readonly #host: MemoryNetwork;
  #peer: MemorySocket | undefined;
  #finished = false;
  #vanished = false;

  constructor(host: MemoryNetwork, events: StreamEvents) {
    super(host.resources, events, host.lan.windowBytes);
    this.#host = host;
    host.sockets.add(this);
    host.resources.add(this, "sockets");
  }

  /** Completes this socket's attempt to connect. */
  join(accepted: MemorySocket): void {
    this.#peer = accepted;
    accepted.#peer = this;
    accepted.ended = this.#finished;
    this.owesWritable = true;
    this.wake();
    accepted.wake();
  }

  write(bytes: Uint8Array, offset: number, length: number): number {
    const peer = this.#peer;
    if (peer === undefined || this.#finished) return 0;
    if (peer.closed && !peer.#vanished) {
      this.fail("connection reset");
      return length;
    }
    const count = Math.min(length, peer.inbox.room);
    peer.inbox.append(bytes, offset, offset + count);
    peer.wake();
    if (count < length) this.owesWritable = true;
    return count;
  }

  /** Half-close: the peer reads the end of the stream, and can still send. */
  end(): void {
    this.#finished = true;
    if (this.#peer === undefined || this.#vanished) return;
    this.#peer.ended = true;
    this.#peer.wake();
  }

  /** Closes with a reset. */
  override abort(): void {
    if (!this.closed && !this.#vanished) this.#peer?.fail("connection reset");
    this.close();
  }

  /** Goes without a word, like a PC whose cable is pulled: only keep-alive tells the peer. */
  vanish(): void {
    const peer = this.#peer;
    this.#vanished = true;
    this.close();
    peer?.resources.createTimer(() => peer.fail("connection timed out")).start(KEEP_ALIVE_MS);
  }

  protected override isReachable(): boolean {
    return this.#peer !== undefined && this.#host.up && this.#peer.#host.up;
  }

  protected hasRoom(): boolean {
    return this.#peer !== undefined && this.#peer.inbox.room > 0;
  }

  protected onRead(): void {
    this.#peer?.wake();
  }

  protected onRelease(): void {
    this.#host.sockets.delete(this);
    this.end();
    // A peer that waits for room would wait for ever.
    if (this.#peer?.owesWritable && this.inbox.room === 0 && !this.#vanished) this.#peer.fail("connection reset");
  }
}

interface UdpBinding {
  readonly port: number;
  readonly group: string | undefined;
  readonly events: UdpEvents;
}

/** One machine's view of the LAN. */
export class MemoryNetwork implements Network {
  readonly lan: Lan;
  readonly resources: Resources;
  readonly sockets = new Set<MemorySocket>();
  address: string;
  /** What `configure` was last given. */
  hostname: string | undefined;
  fixed: StaticAddress | undefined;
  readonly #leased: string;
  readonly #listeners = new Map<number, (incoming: IncomingConnection) => void>();
  readonly #bindings = new Set<UdpBinding>();
  #up = true;
  #nextPort = FIRST_FREE_PORT;

  constructor(lan: Lan, address: string, resources: Resources) {
    this.lan = lan;
    this.address = this.#leased = address;
    this.resources = resources;
    lan.hosts.add(this);
  }

  get up(): boolean {
    return this.#up;
  }

  /** While the link is down, connections stall, new ones fail and datagrams are lost. */
  setLink(up: boolean): void {
    this.#up = up;
    // Every host's, as this one may have closed its end meanwhile.
    for (const host of this.lan.hosts) for (const socket of host.sockets) socket.wake();
  }

  state(): NetworkState {
    const octets = this.#leased.split(".").map((octet) => (0x100 + Number(octet)).toString(16).slice(1));
    return { up: this.#up, address: this.#up ? this.address : undefined, mac: `02:00:${octets.join(":")}` };
  }

  configure(hostname: string, fixed: StaticAddress | undefined): void {
    this.hostname = hostname;
    this.fixed = fixed;
    this.address = fixed?.address ?? this.#leased;
  }

  async resolve(host: string): Promise<string> {
    const address = this.#lookUp(host);
    if (address === undefined) throw new Error(`cannot resolve ${host}`);
    return address;
  }

  async listenTcp(port: number, onConnection: (incoming: IncomingConnection) => void): Promise<TcpListener> {
    return this.listenNow(port, onConnection);
  }

  async openUdp(port: number, events: UdpEvents, options?: UdpOptions): Promise<UdpSocket> {
    return this.openUdpNow(port, events, options);
  }

  listenNow(asked: number, onConnection: (incoming: IncomingConnection) => void): TcpListener {
    const port = asked || this.#freePort();
    if (this.#listeners.has(port)) throw new Error(`TCP port ${port} is in use`);
    const accept = (incoming: IncomingConnection): void => onConnection(incoming);
    const close = (): void => {
      if (this.#listeners.get(port) === accept) this.#listeners.delete(port);
      this.resources.remove(listener);
    };
    const listener = { port, close, abort: close };
    this.#listeners.set(port, accept);
    this.resources.add(listener, "listeners");
    return listener;
  }

  connectTcp(host: string, port: number, events: StreamEvents): MemorySocket {
    const socket = new MemorySocket(this, events);
    const address = this.#lookUp(host);
    const from = { address: address?.startsWith("127.") ? address : this.address, port: this.#freePort() };
    const hosts = [...this.lan.hosts].filter((other) => other.#up && this.#reaches(other, address));
    const server = hosts.find((other) => other.#listeners.has(port));
    if (!this.#up) socket.fail("the network is down");
    else if (address === undefined) socket.fail(`cannot resolve ${host}`);
    else if (server !== undefined) server.resources.soon(() => server.#offer(socket, port, from));
    else if (hosts.length > 0) socket.fail("connection refused");
    else this.resources.createTimer(() => socket.fail("connection timed out")).start(CONNECT_TIMEOUT_MS);
    return socket;
  }

  openUdpNow(asked: number, events: UdpEvents, options?: UdpOptions): UdpSocket {
    const binding = { port: asked || this.#freePort(), group: options?.group, events };
    const { port } = binding;
    for (const other of this.#bindings) {
      if (other.port === port && !(other.group && binding.group)) throw new Error(`UDP port ${port} is in use`);
    }
    const close = (): void => {
      this.#bindings.delete(binding);
      this.resources.remove(socket);
    };
    const send = (bytes: Uint8Array, offset: number, length: number, address: string, toPort: number): void => {
      if (!this.#up || !this.#bindings.has(binding)) return;
      for (const host of this.lan.hosts)
        host.#receive(bytes.subarray(offset, offset + length), address, toPort, this, port);
    };
    const socket = { port, send, close, abort: close };
    this.#bindings.add(binding);
    this.resources.add(socket, "udpSockets");
    return socket;
  }

  #receive(lent: Uint8Array, address: string, port: number, sender: MemoryNetwork, senderPort: number): void {
    for (const binding of this.#bindings) {
      const isForUs = address.endsWith(".255") || address === binding.group || sender.#reaches(this, address);
      if (!this.#up || binding.port !== port || !isForUs) continue;
      const bytes = Uint8Array.from(lent);
      const from = address.startsWith("127.") ? address : sender.address;
      this.resources.soon(() => {
        if (this.#bindings.has(binding)) binding.events.onDatagram(bytes, bytes.length, from, senderPort);
        // The bytes were only lent: spoil them for anyone who kept them.
        bytes.fill(0xee);
      });
    }
  }

  #offer(client: MemorySocket, port: number, from: { address: string; port: number }): void {
    const onConnection = this.#listeners.get(port);
    if (onConnection === undefined) return client.fail("connection refused");
    let accepted: MemorySocket | undefined;
    const accept = (events: StreamEvents): Stream => {
      accepted = new MemorySocket(this, events);
      client.join(accepted);
      return accepted;
    };
    try {
      onConnection({ ...from, accept });
    } finally {
      if (accepted === undefined) client.fail("connection reset");
    }
  }

  #reaches(other: MemoryNetwork, address: string | undefined): boolean {
    return address?.startsWith("127.") ? other === this : other.address === address;
  }

  #lookUp(host: string): string | undefined {
    return DOTTED.test(host) ? host : this.#up ? this.lan.names.get(host) : undefined;
  }

  #freePort(): number {
    if (this.#nextPort > 0xffff) this.#nextPort = FIRST_FREE_PORT;
    return this.#nextPort++;
  }
}
