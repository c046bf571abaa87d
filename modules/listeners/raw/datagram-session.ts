import { OUTCOME_TEXTS, TOO_LONG } from "../../bus/transaction.js";
import type { Client, DatagramSession } from "../clients/client.js";
import type { RawPort } from "./raw-port.js";
import { RawSession } from "./raw-session.js";

const DATAGRAMS_MAX = 16;
const QUEUE_FULL = "dropped: it sends faster than the bus can carry";

/** A raw peer over UDP: each datagram is one packet on the bus. */
export class RawDatagramSession extends RawSession implements DatagramSession {
  /** Of the datagrams that have not been submitted yet. */
  readonly #lengths = new Uint16Array(DATAGRAMS_MAX);
  #count = 0;

  constructor(client: Client, port: RawPort) {
    super(client, port, port.bus.config.frameBytesMax);
  }

  onDatagram(bytes: Uint8Array, length: number): void {
    const { client, requests } = this;
    if (length > requests.capacity) {
      client.table.report.malformed++;
      client.note(OUTCOME_TEXTS[TOO_LONG]);
    } else if (this.#count < DATAGRAMS_MAX && requests.append(bytes, 0, length)) {
      this.#lengths[this.#count++] = length;
      this.followRequests();
      this.advance();
    } else {
      client.table.report.busy++;
      client.note(QUEUE_FULL);
    }
  }

  advance(): void {
    while (this.submittedBytes === 0 && this.#count > 0) {
      const length = this.#lengths[0];
      this.#lengths.copyWithin(0, 1, this.#count--);
      this.submit(length, false);
    }
    if (this.#count > 0) this.client.wakeIn(this.patienceMs());
  }

  onWake(): void {
    if (this.#count === 0) return;
    this.hurry();
    this.advance();
  }
}
