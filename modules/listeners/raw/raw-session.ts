import { characterMsOf } from "../../bus/line.js";
import { ACCEPTED, OUTCOME_TEXTS, SENT, TIMED_OUT, Transaction, type BusUser } from "../../bus/transaction.js";
import { ByteQueue } from "../../bytes/byte-queue.js";
import type { LineSettings } from "../../platform.js";
import type { Client, Session } from "../clients/client.js";
import type { PacketReceiver, RawPort } from "./raw-port.js";

const NOT_A_KNOWN_READ = "dropped: the listener is read-only, and these bytes are not a frame known to be a read";
/** No reply is awaited to the first parts of a write that is longer than one frame. */
const PART_TIMEOUT_MS = 1;
/** Once a client has more to say, the device gets this long to begin its reply, and not the whole timeout. */
const PATIENCE_MS = 50;

/** Sends a client's packets to the bus, one turn each. Subclasses say where a packet ends. */
export abstract class RawSession implements Session, BusUser, PacketReceiver {
  protected readonly client: Client;
  protected readonly port: RawPort;
  /** The packet that has been submitted is at the front. */
  protected readonly requests: ByteQueue;
  /** The length of that packet, or 0. */
  protected submittedBytes = 0;
  protected line: LineSettings;
  readonly #transaction: Transaction;
  #heardReply = false;

  constructor(client: Client, port: RawPort, requestBytesMax: number) {
    this.client = client;
    this.port = port;
    this.requests = new ByteQueue(requestBytesMax, client.table.platform.copyBytes);
    this.line = port.line;
    this.#transaction = new Transaction(this, client.label, this.requests.bytes);
    this.#transaction.knownRead = port.config.readOnly;
    port.join(this);
  }

  abstract advance(): void;
  abstract onWake(): void;

  isBusy(): boolean {
    return this.requests.end > 0;
  }

  receive(bytes: Uint8Array, start: number, end: number, isReply: boolean): void {
    if (isReply) this.client.send(bytes, start, end);
    else this.client.offer(bytes, start, end);
  }

  onRawBytes(bytes: Uint8Array, start: number, end: number): void {
    this.#heardReply = true;
    this.port.addReplyBytes(this, bytes, start, end);
  }

  onSettled(_transaction: Transaction, outcome: number): void {
    this.requests.drop(this.submittedBytes);
    this.submittedBytes = 0;
    this.port.endReply(this);
    // Silence is no fault here: an unknown protocol may have nothing to answer.
    if (outcome === SENT) this.client.table.report.replies++;
    else if (outcome !== TIMED_OUT) this.fail(outcome);
    if (this.client.closed) return;
    this.advance();
    this.client.resume();
  }

  close(): void {
    this.port.bus.cancel(this.#transaction);
    this.port.purge(this);
    this.port.leave(this);
    if (this.submittedBytes > 0) this.port.endReply(this);
  }

  /** Submits the first `length` bytes of `requests`, or drops them if they are refused. */
  protected submit(length: number, isPart: boolean): void {
    const { port, requests } = this;
    const transaction = this.#transaction;
    const { report } = this.client.table;
    report.requests++;
    if (
      port.knownReads !== undefined &&
      !port.knownReads.includes(requests.bytes, requests.start, requests.start + length)
    ) {
      report.refusedWrites++;
      this.client.note(NOT_A_KNOWN_READ);
      requests.drop(length);
      return;
    }
    this.submittedBytes = length;
    this.followRequests();
    transaction.line = this.line;
    transaction.rawGapMs = port.gapMsFor(this.line);
    transaction.timeoutMs = isPart ? PART_TIMEOUT_MS : port.config.timeoutMs;
    transaction.holdsBus = isPart;
    this.#heardReply = false;
    const outcome = port.bus.submit(transaction);
    if (outcome === ACCEPTED) return;
    this.submittedBytes = 0;
    requests.drop(length);
    this.fail(outcome);
  }

  /** Call after adding to `requests`, which may move the packet that has been submitted. */
  protected followRequests(): void {
    this.#transaction.start = this.requests.start;
    this.#transaction.end = this.requests.start + this.submittedBytes;
  }

  protected patienceMs(): number {
    return PATIENCE_MS + this.submittedBytes * characterMsOf(this.line);
  }

  /** The next packet has waited `patienceMs`. */
  protected hurry(): void {
    if (!this.#heardReply) this.port.bus.hurry(this.#transaction);
  }

  private fail(outcome: number): void {
    this.client.table.report.failed++;
    this.client.note(OUTCOME_TEXTS[outcome]);
  }
}
