/** The other machines on the LAN, as a test drives them. */
import type { Stream, StreamEvents, TcpListener, UdpSocket } from "../../modules/platform.js";
import { decodeUtf8, decodeLatin1, encodeUtf8 } from "../../modules/bytes/text.js";
import { MemoryNetwork, type Lan, type MemorySocket } from "./memory-network.js";
import { Resources } from "./resources.js";
import { after, type Clock } from "./virtual-clock.js";
import { joinBytes } from "./wire.js";

/** Text is sent as UTF-8. */
export type Payload = string | ArrayLike<number>;

const NOTHING = new Uint8Array(0);

function bytesOf(payload: Payload): Uint8Array {
  return typeof payload === "string" ? encodeUtf8(payload) : new Uint8Array(payload);
}

/** One end of a TCP connection. It takes writes of any size, and collects all that arrives. */
export class TcpPeer {
  connected = false;
  /** The other end has finished sending. */
  ended = false;
  /** Why the connection failed, once it has. */
  failure: string | undefined;
  /** If set, it is lent what arrives, and nothing is collected. */
  onData: ((bytes: Uint8Array, length: number) => void) | undefined;
  readonly #clock: Clock;
  readonly #socket: MemorySocket;
  readonly #scratch = new Uint8Array(1024);
  #received: Uint8Array[] = [];
  #unsent: Uint8Array = NOTHING;
  #paused = false;
  #ending = false;

  constructor(clock: Clock, open: (events: StreamEvents) => Stream) {
    this.#clock = clock;
    this.#socket = open({
      onReadable: () => this.#read(),
      onWritable: () => {
        this.connected = true;
        this.#flush();
      },
      onClosed: (reason) => {
        this.#read();
        this.failure = reason;
      },
    }) as MemorySocket;
  }

  /** The other end has closed, in whichever way. */
  get closed(): boolean {
    return this.ended || this.failure !== undefined;
  }

  /** All that has arrived since the last `take`. */
  get received(): Uint8Array {
    if (this.#received.length !== 1) this.#received = [joinBytes(...this.#received)];
    return this.#received[0];
  }

  get text(): string {
    return decodeUtf8(this.received) ?? decodeLatin1(this.received);
  }

  /** The bytes that the other end has not had room for. */
  get unsentBytes(): number {
    return this.#unsent.length;
  }

  take(): Uint8Array {
    const bytes = this.received;
    this.#received = [];
    return bytes;
  }

  write(payload: Payload): void {
    this.#unsent = this.#unsent.length === 0 ? bytesOf(payload) : joinBytes(this.#unsent, bytesOf(payload));
    this.#flush();
  }

  writeSplit(payload: Payload, pieceBytes = 1, pauseMs = 1): void {
    const bytes = bytesOf(payload);
    for (let at = 0; at < bytes.length; at += pieceBytes) {
      after(this.#clock, (at / pieceBytes) * pauseMs, () => this.write(bytes.subarray(at, at + pieceBytes)));
    }
  }

  /** Stops reading, so that the other end's writes go short. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#read();
  }

  /** Half-closes, once all is sent. */
  end(): void {
    this.#ending = true;
    this.#flush();
  }

  close(): void {
    this.#socket.close();
  }

  reset(): void {
    this.#socket.abort();
  }

  vanish(): void {
    this.#socket.vanish();
  }

  #flush(): void {
    if (!this.connected) return;
    const unsent = this.#unsent;
    const count = unsent.length > 0 ? this.#socket.write(unsent, 0, unsent.length) : 0;
    this.#unsent = count === unsent.length ? NOTHING : unsent.subarray(count);
    if (this.#ending && this.#unsent.length === 0) this.#socket.end();
  }

  #read(): void {
    while (!this.#paused) {
      const count = this.#socket.read(this.#scratch, 0, this.#scratch.length);
      if (count < 0) this.ended = true;
      if (count <= 0) return;
      if (this.onData) this.onData(this.#scratch, count);
      else this.#received.push(this.#scratch.slice(0, count));
    }
  }
}

export interface TcpServer extends TcpListener {
  /** Every connection so far. */
  readonly peers: TcpPeer[];
}

export interface Datagram {
  readonly bytes: Uint8Array;
  readonly address: string;
  readonly port: number;
}

export class UdpPeer {
  readonly received: Datagram[] = [];
  /** If set, it gets what arrives, and nothing is collected. */
  onDatagram: ((datagram: Datagram) => void) | undefined;
  readonly #socket: UdpSocket;

  constructor(network: MemoryNetwork, ownPort: number, group: string | undefined) {
    const onDatagram = (bytes: Uint8Array, length: number, address: string, port: number): void => {
      const datagram = { bytes: bytes.slice(0, length), address, port };
      if (this.onDatagram) this.onDatagram(datagram);
      else this.received.push(datagram);
    };
    this.#socket = network.openUdpNow(ownPort, { onDatagram }, { group });
  }

  get port(): number {
    return this.#socket.port;
  }

  send(payload: Payload, address: string, port: number): void {
    const bytes = bytesOf(payload);
    this.#socket.send(bytes, 0, bytes.length, address, port);
  }

  close(): void {
    this.#socket.close();
  }
}

/** A machine whose sockets a test drives. What its callbacks throw comes out of the clock. */
export class PeerHost {
  readonly network: MemoryNetwork;

  constructor(lan: Lan, address: string) {
    const resources = new Resources(lan.clock, (error) => {
      throw error;
    });
    this.network = new MemoryNetwork(lan, address, resources);
  }

  connect(address: string, port: number): TcpPeer {
    return new TcpPeer(this.network.lan.clock, (events) => this.network.connectTcp(address, port, events));
  }

  listen(port: number, onPeer?: (peer: TcpPeer) => void): TcpServer {
    const peers: TcpPeer[] = [];
    const listener = this.network.listenNow(port, (incoming) => {
      const peer = new TcpPeer(this.network.lan.clock, (events) => incoming.accept(events));
      peer.connected = true;
      peers.push(peer);
      onPeer?.(peer);
    });
    return { port: listener.port, close: () => listener.close(), peers };
  }

  openUdp(port = 0, group?: string): UdpPeer {
    return new UdpPeer(this.network, port, group);
  }
}
