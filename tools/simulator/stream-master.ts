import type { LineSettings, Network, Stream, StreamEvents, TcpListener, Timer } from "../../modules/platform.js";
import { ByteQueue, END_OF_STREAM } from "../../modules/bytes/byte-queue.js";
import type { Master, Wire } from "./wire.js";

const BUFFER_BYTES = 4096;
const CLIENTS_MAX = 16;
/** A client that has finished sending, as `printf … | nc` does, still gets the replies for this long. */
const LINGER_MS = 2000;

/** Joins a socket or a serial port to a wire, as a plain serial server does. */
export class StreamMaster implements Master, StreamEvents {
  readonly line: LineSettings;
  readonly #wire: Wire;
  readonly #stream: Stream;
  readonly #onClosed: (reason: string) => void;
  readonly #incoming = new Uint8Array(BUFFER_BYTES);
  readonly #outgoing = new ByteQueue(BUFFER_BYTES);
  readonly #linger: Timer;
  #sentInBurst = 0;
  #isClosed = false;

  constructor(wire: Wire, open: (events: StreamEvents) => Stream, onClosed: (reason: string) => void) {
    this.line = wire.line;
    this.#wire = wire;
    this.#onClosed = onClosed;
    this.#linger = wire.clock.createTimer(() => this.onClosed("closed by the other end"));
    this.#stream = open(this);
    wire.connect(this);
  }

  onReadable(): void {
    // A client that writes faster than the wire is held back until `onSent`.
    if (this.#isClosed || this.#sentInBurst >= BUFFER_BYTES) return;
    const count = this.#stream.read(this.#incoming, 0, BUFFER_BYTES);
    if (count === END_OF_STREAM) this.#linger.start(LINGER_MS);
    if (count <= 0) return;
    this.#sentInBurst += count;
    this.#wire.transmit(this, "client", this.#incoming.slice(0, count), this.line);
  }

  onSent(): void {
    this.#sentInBurst = 0;
    this.onReadable();
  }

  /** What a client that does not read has no room for is lost, as in a UART. */
  onBytes(bytes: Uint8Array, start: number, end: number): void {
    this.#outgoing.append(bytes, start, Math.min(end, start + this.#outgoing.room));
    this.onWritable();
  }

  onWritable(): void {
    this.#outgoing.drainTo(this.#stream);
  }

  onClosed(reason: string): void {
    this.#isClosed = true;
    this.#wire.disconnect(this);
    this.#linger.close();
    this.#stream.close();
    this.#onClosed(reason);
  }
}

/** Each client is a master of its own: all hear the wire, and two that talk at once collide. */
export function serveWire(wire: Wire, network: Network, port: number): Promise<TcpListener> {
  let clients = 0;
  return network.listenTcp(port, (incoming) => {
    if (clients >= CLIENTS_MAX) return;
    clients++;
    new StreamMaster(
      wire,
      (events) => incoming.accept(events),
      () => clients--,
    );
  });
}
