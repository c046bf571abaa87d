import type { LineErrors, LineSettings, SerialPort, StreamEvents, Timer } from "../../modules/platform.js";
import { copyBytes, MemoryStream } from "./memory-stream.js";
import type { Resources } from "./resources.js";
import type { Master, Wire } from "./wire.js";

/** A serial device that is wired to a bus, whether or not a program has it open. */
export class SerialAdapter {
  readonly wire: Wire;
  receiveBufferBytes = 4096;
  sendBufferBytes = 4096;
  /** Set, it heeds `awaitBytes` as the board's UART does, and a pause of this length ends the wait. */
  pauseMs: number | undefined;
  /** How often it has been opened. */
  opens = 0;
  /** How often its settings were changed while bytes were still leaving, which the platform forbids. */
  changesWhileSending = 0;
  port: MemorySerialPort | undefined;
  #plugged = true;

  constructor(wire: Wire) {
    this.wire = wire;
  }

  get plugged(): boolean {
    return this.#plugged;
  }

  unplug(): void {
    this.#plugged = false;
    this.port?.lose();
  }

  plug(): void {
    this.#plugged = true;
  }
}

export class MemorySerialPort extends MemoryStream implements SerialPort, Master {
  line: LineSettings;
  #adapter: SerialAdapter | undefined;
  readonly #errors = { framing: 0, parity: 0, overrun: 0 };
  readonly #pause: Timer;
  #awaited = 0;

  constructor(resources: Resources, adapter: SerialAdapter | undefined, line: LineSettings, events: StreamEvents) {
    super(resources, events, adapter?.receiveBufferBytes ?? 0);
    this.line = line;
    this.#pause = resources.createTimer(() => this.wake());
    resources.add(this, "serialPorts");
    if (this.closed) return;
    if (!adapter?.plugged || adapter.port !== undefined) {
      this.fail(adapter?.plugged ? "the port is in use" : "no such port");
      return;
    }
    this.#adapter = adapter;
    adapter.port = this;
    adapter.opens++;
    adapter.wire.connect(this);
    this.owesWritable = true;
    this.wake();
  }

  write(bytes: Uint8Array, offset: number, length: number): number {
    const adapter = this.#adapter;
    if (adapter === undefined) return 0;
    const count = Math.min(length, adapter.sendBufferBytes - adapter.wire.unsentBytes(this));
    const taken = new Uint8Array(count);
    copyBytes(taken, 0, bytes, offset, offset + count);
    adapter.wire.transmit(this, "bridge", taken, this.line);
    if (count < length) this.owesWritable = true;
    return count;
  }

  override read(bytes: Uint8Array, offset: number, max: number): number {
    this.#awaited = 0;
    return super.read(bytes, offset, max);
  }

  awaitBytes(count: number): void {
    this.#awaited = count;
  }

  configure(line: LineSettings): void {
    const adapter = this.#adapter;
    if (adapter !== undefined && adapter.wire.unsentBytes(this) > 0) {
      adapter.changesWhileSending++;
      adapter.wire.cutShort(this);
    }
    this.line = line;
  }

  lineErrors(): LineErrors {
    return { ...this.#errors };
  }

  onBytes(bytes: Uint8Array, start: number, end: number, garbled: boolean): void {
    const count = Math.min(end - start, this.inbox.room);
    if (garbled) this.#errors.framing++;
    if (count < end - start) this.#errors.overrun++;
    this.inbox.append(bytes, start, start + count);
    const pauseMs = this.#adapter?.pauseMs;
    if (pauseMs !== undefined && this.inbox.length < this.#awaited) this.#pause.start(pauseMs);
    else this.wake();
  }

  onSent(): void {
    this.wake();
  }

  lose(): void {
    this.#adapter?.wire.cutShort(this);
    this.onRelease();
    this.fail("the port was unplugged");
  }

  protected hasRoom(): boolean {
    const adapter = this.#adapter;
    return adapter !== undefined && adapter.wire.unsentBytes(this) < adapter.sendBufferBytes;
  }

  protected onRead(): void {
    // A UART has no flow control, so nobody waits for the room.
  }

  protected onRelease(): void {
    if (this.#adapter === undefined) return;
    this.#pause.close();
    this.#adapter.wire.disconnect(this);
    this.#adapter.port = undefined;
    this.#adapter = undefined;
  }
}
