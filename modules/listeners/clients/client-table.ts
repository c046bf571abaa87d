import type { Platform, Timer } from "../../platform.js";
import { isAllowed } from "../../system/address-filter.js";
import type { Guests } from "../../system/guests.js";
import type { ServiceConfig } from "../config.js";
import type { ListenerContext, ListenerStatus } from "../listener.js";
import { Report } from "../report.js";
import { FIRST_REQUEST_BYTES, NEVER, type Client } from "./client.js";

const NOT_ALLOWED = "refused: its address is not in the listener's allow list";
const TOO_MANY = "refused: the listener has as many clients as clientsMax allows";
const NO_MEMORY = "refused: the bridge has no memory for another client just now";

/** A client and its session, before its first request. */
const CLIENT_BYTES = 1536;

/** A listener's clients. One timer serves them all, and runs only while one of them has a deadline. */
export class ClientTable {
  readonly platform: Platform;
  readonly config: ServiceConfig;
  readonly report: Report;
  /** Go through it backwards wherever a client may close on the way. */
  readonly clients: Client[] = [];
  readonly guests: Guests | undefined;
  readonly clientBytes: number;
  isClosed = false;
  #timer: Timer | undefined = undefined;
  #timerAtMs = NEVER;

  /** `bufferBytes` is for a session that starts with a buffer of its full size. */
  constructor(config: ServiceConfig, context: ListenerContext, bufferBytes = 0) {
    this.clientBytes = CLIENT_BYTES + FIRST_REQUEST_BYTES + bufferBytes;
    this.platform = context.platform;
    this.config = config;
    this.guests = context.guests;
    this.report = new Report(context);
  }

  labelOf(address: string, port: number): string {
    return `${this.config.protocol} ${address}:${port}`;
  }

  isFull(): boolean {
    return this.clients.length >= this.config.clientsMax;
  }

  /** Counts a refusal. */
  allows(address: string, port: number): boolean {
    return isAllowed(this.config.allow, address) || this.refuse(this.labelOf(address, port), NOT_ALLOWED);
  }

  /** Whether the heap can take another client. Others may be sent away for it. */
  makeRoom(party: string): boolean {
    return this.guests?.admits(party, this.clientBytes) ?? true;
  }

  refuseForRoom(label: string): void {
    this.refuse(label, this.isFull() ? TOO_MANY : NO_MEMORY);
  }

  add(client: Client): void {
    if (client.session.input) client.session.input.owner = client;
    this.guests?.add(client);
    this.clients.push(client);
    this.report.connections++;
    this.wakeBy(this.idleAtMs(client));
  }

  remove(client: Client): void {
    this.guests?.remove(client);
    const index = this.clients.indexOf(client);
    if (index >= 0) this.clients.splice(index, 1);
  }

  wakeBy(atMs: number): void {
    if (atMs >= this.#timerAtMs) return;
    this.#timerAtMs = atMs;
    this.#timer ??= this.platform.createTimer(this.sweep.bind(this));
    this.#timer.start(Math.max(0, atMs - this.platform.nowMs()));
  }

  status(port: number): ListenerStatus {
    const { protocol, bus, readOnly } = this.config;
    return { protocol, port, bus, readOnly, clients: this.clients.length, ...this.report.status() };
  }

  close(): void {
    this.isClosed = true;
    while (this.clients.length > 0) this.clients[0].close();
    this.#timer?.close();
  }

  private refuse(label: string, why: string): false {
    this.report.refusedClients++;
    this.report.note(label, why);
    return false;
  }

  private idleAtMs(client: Client): number {
    return this.config.idleTimeoutMs === 0 ? NEVER : client.activeAtMs + this.config.idleTimeoutMs;
  }

  private sweep(): void {
    const nowMs = this.platform.nowMs();
    let nextAtMs = NEVER;
    this.#timerAtMs = NEVER;
    for (let index = this.clients.length - 1; index >= 0; index--) {
      const client = this.clients[index];
      if (client.wakeAtMs <= nowMs) {
        client.wakeAtMs = NEVER;
        client.session.onWake();
      }
      if (!client.closed && this.idleAtMs(client) <= nowMs) this.closeIfIdle(client, nowMs);
      if (!client.closed) nextAtMs = Math.min(nextAtMs, client.wakeAtMs, this.idleAtMs(client));
    }
    this.wakeBy(nextAtMs);
  }

  /** A client that waits for the bus is not idle. One that leaves its replies unread is. */
  private closeIfIdle(client: Client, nowMs: number): void {
    if (client.session.isBusy() && !client.blocked) {
      client.activeAtMs = nowMs;
      return;
    }
    this.report.idleClosed++;
    client.close();
  }
}
