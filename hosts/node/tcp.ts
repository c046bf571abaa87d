import type { Socket } from "node:net";
import type { StreamEvents } from "../../modules/platform.js";
import { reasonOf } from "./reasons.js";
import type { Scope } from "./scope.js";
import { NodeStream } from "./stream.js";

/** What may wait here once the kernel's buffer is full. */
const UNSENT_BYTES_MAX = 16 * 1024;
const KEEP_ALIVE_MS = 60_000;
/** How long a closed socket has to deliver its last bytes. */
const LINGER_MS = 30_000;

export class TcpStream extends NodeStream {
  readonly #socket: Socket;
  #owesWritable = false;

  constructor(scope: Scope, socket: Socket, events: StreamEvents) {
    super(scope, events);
    this.#socket = socket;
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("connect", () => this.reportWritable());
    socket.on("end", () => this.receiveEnd());
    socket.on("error", (error) => this.fail(reasonOf(error)));
    socket.on("data", (bytes) => {
      if (this.closed) return;
      socket.pause();
      this.receive(bytes);
      this.reportReadable();
    });
    scope.add(this);
  }

  write(bytes: Uint8Array, offset: number, length: number): number {
    const socket = this.#socket;
    if (this.closed || socket.connecting || socket.destroyed) return 0;
    const count = Math.min(length, UNSENT_BYTES_MAX - socket.writableLength);
    if (count < length) this.#owesWritable = true;
    if (count > 0) socket.write(Buffer.from(bytes.subarray(offset, offset + count)), this.#onWritten);
    return count;
  }

  protected onDrained(): void {
    this.#socket.resume();
  }

  protected release(): void {
    const socket = this.#socket;
    if (socket.connecting || socket.destroyed) return void socket.destroy();
    // Closing with bytes unread would send a reset, which can overtake what was written. So read on, and drop it.
    socket.end().resume().unref();
    const linger = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.on("close", () => clearTimeout(linger));
  }

  readonly #onWritten = (error?: Error | null): void => {
    if (error || !this.#owesWritable) return;
    this.#owesWritable = false;
    // A fast reader would otherwise keep the whole exchange inside one turn of the event loop.
    setImmediate(() => this.reportWritable());
  };
}
