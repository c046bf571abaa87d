/**
 * The arbiter. One transaction has the wire at a time, and its reply goes to it alone.
 *
 * Users are called only from the bus's own turns (its timer and its port), never from inside one of its methods, and
 * all of this allocates nothing once each protocol and device has been seen.
 */
import type { LineErrors, LineSettings, Platform, Timer } from "../platform.js";
import { ANONYMOUS_REPLY, HOLDS_BUS, IS_READ, NO_REPLY, type BusProtocol } from "../protocols/protocol.js";
import type { Log } from "../system/log.js";
import { Audience } from "./audience.js";
import type { BusConfig } from "./config.js";
import { BusCounters } from "./counters.js";
import { Flight, IN_FLIGHT } from "./flight.js";
import { DeviceHealth } from "./health.js";
import { characterMsOf, lineOf } from "./line.js";
import { Link, type LinkEvents } from "./link.js";
import type { BusSubscriber, BusTap } from "./observers.js";
import { LastSafeRead, type SafeRead } from "./safe-read.js";
import { Strays } from "./strays.js";
import {
  ACCEPTED,
  ANSWERED,
  BACKED_OFF,
  DAMAGED,
  LINE_BUSY,
  NO_LINK,
  NOT_MASTER,
  SENT,
  TOO_LONG,
  type Transaction,
} from "./transaction.js";
import { Turns } from "./turns.js";

/** Raw bytes may be any protocol, so they get the longest usual gap: Modbus's. */
const RAW_GAP_CHARACTERS = 3.5;
/** Changing settings can be slow, so the port keeps a client's for a moment in case it asks again. */
const RESTORE_LINE_MS = 50;

export interface BusStatus extends BusCounters {
  readonly connected: boolean;
  readonly error: string | null;
  readonly linkLosses: number;
  /** Whether the bus hears its own requests; null until that is known. */
  readonly echo: boolean | null;
  readonly waiting: number;
  readonly lineErrors: LineErrors | null;
}

export class Bus implements LinkEvents {
  readonly name: string;
  readonly config: BusConfig;
  readonly line: LineSettings;
  readonly counters = new BusCounters();
  readonly health: DeviceHealth;

  readonly #platform: Platform;
  readonly #audience: Audience;
  readonly #turns: Turns;
  readonly #strays: Strays;
  readonly #link: Link;
  readonly #flight: Flight;
  readonly #safeRead: LastSafeRead;
  readonly #timer: Timer;
  readonly #characterMs: number;
  #idleLine: LineSettings;
  #isFlying = false;
  #isClosed = false;
  /** In one of the bus's own turns, at whose end the timer is set anyway. */
  #isServing = false;
  #deviceKey = 0;
  #isGuess = false;
  #startedMs = 0;
  /** The end of the last byte on the wire, in either direction. */
  #quietSinceMs = -Infinity;
  #restEndMs = 0;
  /** Since when a request has been kept from the wire by bytes that do not stop. */
  #crowdedSinceMs = Infinity;
  /** When unfinished bytes next need a look if no more come. */
  #silenceMs = Infinity;

  constructor(name: string, config: BusConfig, platform: Platform, log: Log) {
    this.name = name;
    this.config = config;
    this.line = this.#idleLine = lineOf(config.baud, config.format);
    this.health = new DeviceHealth(config.missesMax);
    this.#characterMs = characterMsOf(this.line);
    this.#platform = platform;
    this.#audience = new Audience(log);
    this.#turns = new Turns(this.health);
    this.#strays = new Strays(config.frameBytesMax, platform.copyBytes, this.counters, this.health, this.#audience);
    this.#safeRead = new LastSafeRead(platform.copyBytes);
    this.#timer = platform.createTimer(() => this.onReadable());
    this.#link = new Link(name, config, platform, log, this);
    this.#flight = new Flight(config, platform, this.#link, this.#strays, this.counters, this.#audience);
  }

  get tap(): BusTap | undefined {
    return this.#audience.tap;
  }

  set tap(tap: BusTap | undefined) {
    this.#audience.tap = tap;
  }

  /** Queues the transaction and returns ACCEPTED, or returns the outcome for which it is refused. */
  submit(transaction: Transaction): number {
    if (transaction.pending) throw new Error("a transaction was submitted twice");
    const { protocol, bytes, start, end } = transaction;
    const { config, health } = this;
    if (config.listenOnly) return NOT_MASTER;
    if (end - start > config.frameBytesMax) return TOO_LONG;
    if (!this.#link.isUp && !this.#link.isStarting) return this.#refuse(NO_LINK);
    let traits = 0;
    if (protocol) {
      traits = protocol.traitsOf(bytes, start, end) | (transaction.knownRead ? IS_READ : 0);
      transaction.deviceKey = health.keyOf(protocol, protocol.requestAddress(bytes, start, end));
      const blockedUntilMs = health.blockedUntilMs(transaction.deviceKey, this.#platform.nowMs(), transaction.isGuess);
      if (blockedUntilMs === Infinity) return this.#refuse(BACKED_OFF);
    }
    transaction.traits = traits;
    transaction.retriesLeft = traits & IS_READ && !transaction.isGuess ? config.retries : 0;
    transaction.pending = true;
    this.#turns.add(transaction);
    this.#wake();
    return ACCEPTED;
  }

  /** Drops the transaction if it waits, or its reply if it is in flight, and ends its hold. It may be used again. */
  cancel(transaction: Transaction): void {
    if (this.#flight.transaction === transaction) this.#flight.transaction = undefined;
    else if (transaction.pending) this.#turns.remove(transaction);
    transaction.pending = false;
    this.#turns.forget(transaction);
    this.#wake();
  }

  /** A raw sender has more to send: unless others are waiting, stop waiting for a reply to what it sent last. */
  hurry(transaction: Transaction): void {
    const flight = this.#flight;
    if (flight.transaction !== transaction || flight.protocol || this.#turns.length > 0) return;
    flight.deadlineMs = Math.min(flight.deadlineMs, flight.sentMs);
    if (!this.#isServing) this.#timer.start(0);
  }

  /** The settings with which to listen between transactions; undefined means the bus's own. */
  setIdleLine(line: LineSettings | undefined): void {
    this.#idleLine = line ?? this.line;
    this.#wake();
  }

  /** Recognise this protocol's unsolicited frames, even before it has been spoken here. */
  expect(protocol: BusProtocol): void {
    this.#strays.expect(protocol);
  }

  subscribe(subscriber: BusSubscriber): void {
    this.#audience.add(subscriber);
  }

  unsubscribe(subscriber: BusSubscriber): void {
    this.#audience.remove(subscriber);
  }

  /** Whether a request to this device would now have to wait out a guard time. */
  isGuarded(protocol: BusProtocol, address: number): boolean {
    const nowMs = this.#platform.nowMs();
    if (this.#turns.anyGuardEndMs <= nowMs) return false;
    const blockedUntilMs = this.health.blockedUntilMs(this.health.keyOf(protocol, address), nowMs, false);
    return blockedUntilMs > 0 && blockedUntilMs < Infinity;
  }

  /** Grows whenever something is sent that may change this device. */
  writeCount(protocol: BusProtocol, address: number): number {
    return this.health.writeCount(this.health.keyOf(protocol, address));
  }

  /** The last read that was answered, with which new firmware can try an idle bus. */
  lastSafeRead(): SafeRead | undefined {
    return this.#safeRead.get();
  }

  status(): BusStatus {
    return {
      connected: this.#link.isUp,
      error: this.#link.lastError ?? null,
      linkLosses: this.#link.losses,
      echo: this.#flight.echo.describe(),
      waiting: this.#turns.length,
      lineErrors: this.#link.lineErrors() ?? null,
      ...this.counters,
      busyMs: Math.round(this.counters.busyMs),
    };
  }

  /** Every transaction that is left settles with NO_LINK. */
  close(): void {
    this.#isClosed = true;
    this.#timer.close();
    this.#link.close();
    this.onDown();
  }

  onUp(): void {
    this.#flight.echo.doubt();
    this.health.forgiveAll();
    this.onReadable();
  }

  onDown(): void {
    if (this.#isFlying) {
      // A short loss may leave the reply on its way to the next connection.
      this.#guard(this.#platform.nowMs(), Math.max(0, this.#flight.deadlineMs - this.#platform.nowMs()));
      this.#land(NO_LINK, this.#platform.nowMs());
    }
    for (let waiting = this.#turns.first; waiting; waiting = this.#turns.first) this.#turnAway(waiting, NO_LINK);
  }

  onWritable(): void {
    if (this.#isFlying) this.#flight.continueWriting();
  }

  /** One turn of the bus. The port is always read first: after a pause, a reply may be waiting behind its deadline. */
  onReadable(): void {
    if (!this.#link.isUp) return;
    this.#isServing = true;
    try {
      const flight = this.#flight;
      // The time is taken first, so that nothing is given up on that arrived before it.
      const nowMs = this.#platform.nowMs();
      const mayHaveMore = this.#receive();
      if (nowMs >= this.#silenceMs) this.#onSilence(nowMs);
      if (
        this.#isFlying &&
        nowMs >= flight.deadlineMs &&
        !(mayHaveMore && nowMs < flight.deadlineMs + flight.timeoutMs)
      ) {
        this.#conclude(flight.onDeadline(nowMs), nowMs);
      }
      const nextMs = this.#isFlying ? flight.deadlineMs : this.#serveNext(nowMs);
      const wakeMs = nextMs < this.#silenceMs ? nextMs : this.#silenceMs;
      if (wakeMs < Infinity && !this.#isClosed) this.#timer.start(Math.max(0, wakeMs - this.#platform.nowMs()));
    } finally {
      this.#isServing = false;
    }
  }

  #wake(): void {
    if (!this.#isServing && !this.#isFlying && !this.#isClosed) this.#timer.start(0);
  }

  #refuse(outcome: number): number {
    this.counters.refused++;
    return outcome;
  }

  /** Reads once. True if that filled the buffer. */
  #receive(): boolean {
    const queue = this.#isFlying ? this.#flight.reader.queue : this.#strays.queue;
    const count = queue.fillFrom(this.#link);
    if (count === 0) return false;
    const isFull = queue.end === queue.capacity;
    const nowMs = (this.#quietSinceMs = this.#platform.nowMs());
    this.counters.bytesReceived += count;
    if (this.#isFlying) this.#conclude(this.#flight.onBytes(nowMs, false), nowMs);
    else {
      if (nowMs >= this.#turns.anyGuardEndMs) this.#audience.tellIdleBytes(queue.bytes, queue.end - count, queue.end);
      this.#strays.sort(false);
    }
    const isUnfinished = this.#strays.queue.end > 0 || this.#flight.reader.queue.end > 0;
    this.#silenceMs = isUnfinished
      ? nowMs + Math.max(this.config.silenceMs, RAW_GAP_CHARACTERS * characterMsOf(this.#link.line))
      : Infinity;
    return isFull;
  }

  #onSilence(nowMs: number): void {
    if (this.#isFlying) this.#conclude(this.#flight.onBytes(nowMs, true), nowMs);
    const giveUpMs = this.#quietSinceMs + this.config.timeoutMs;
    if (nowMs >= giveUpMs) this.#strays.flush();
    else this.#strays.sort(true);
    this.#silenceMs = this.#strays.queue.end > 0 ? giveUpMs : Infinity;
  }

  /** Sends the next request if it is time. Returns when to look again. */
  #serveNext(nowMs: number): number {
    const turns = this.#turns;
    for (let next = turns.pick(nowMs); next; next = turns.pick(nowMs)) {
      if (turns.pickedBackedOff) {
        this.#turnAway(next, BACKED_OFF);
        continue;
      }
      const line = next.line ?? this.line;
      const characterMs = line === this.line ? this.#characterMs : characterMsOf(line);
      const gapMs = next.protocol ? next.protocol.gapMs(line, characterMs) : RAW_GAP_CHARACTERS * characterMs;
      const freeMs = Math.max(this.#quietSinceMs + gapMs, this.#quietSinceMs + this.config.gapMs, this.#restEndMs);
      if (nowMs >= freeMs) return this.#launch(next, line, characterMs, nowMs);
      if (nowMs < this.#crowdedSinceMs) this.#crowdedSinceMs = nowMs;
      if (!this.#isJammed()) return freeMs;
      this.#crowdedSinceMs = nowMs;
      this.#turnAway(next, LINE_BUSY);
    }
    this.#crowdedSinceMs = Infinity;
    if (this.#link.line === this.#idleLine) return turns.wakeMs;
    const restoreMs = this.#quietSinceMs + RESTORE_LINE_MS;
    if (nowMs < restoreMs) return Math.min(restoreMs, turns.wakeMs);
    this.#link.configure(this.#idleLine);
    return turns.wakeMs;
  }

  /** Bytes have kept coming for a whole timeout, or longer than the longest frame takes if that is more. */
  #isJammed(): boolean {
    const crowdedMs = this.#quietSinceMs - this.#crowdedSinceMs;
    return crowdedMs > this.config.timeoutMs && crowdedMs > this.config.frameBytesMax * this.#characterMs;
  }

  #launch(transaction: Transaction, line: LineSettings, characterMs: number, nowMs: number): number {
    const { traits, protocol } = transaction;
    this.#turns.take(transaction);
    this.#isFlying = true;
    this.#deviceKey = transaction.deviceKey;
    this.#isGuess = transaction.isGuess;
    this.#startedMs = nowMs;
    this.#crowdedSinceMs = Infinity;
    this.#flight.start(transaction, line, characterMs);
    if (!(traits & IS_READ)) {
      if (!protocol || traits & (NO_REPLY | ANONYMOUS_REPLY)) this.health.noteWriteToAll();
      else this.health.noteWrite(transaction.deviceKey, nowMs);
    }
    return this.#flight.deadlineMs;
  }

  #conclude(outcome: number, nowMs: number): void {
    if (outcome === IN_FLIGHT) return;
    const flight = this.#flight;
    const { protocol, transaction, traits } = flight;
    if (outcome === ANSWERED) {
      this.counters.answered++;
      this.health.noteAnswer(this.#deviceKey, nowMs - flight.sentMs, nowMs);
      if (traits & IS_READ && !this.#isGuess) this.#safeRead.note(flight, this.#link.line);
      if (flight.fearsLateReply) this.#guard(nowMs, 0);
      this.#restEndMs = nowMs + flight.restMs;
    } else {
      if (flight.sentMs > this.#quietSinceMs) this.#quietSinceMs = Math.min(flight.sentMs, nowMs);
      if (outcome !== SENT || !protocol) this.#guard(nowMs, 0, outcome === SENT);
      if (protocol && outcome === SENT) this.counters.broadcasts++;
      else if (protocol && !this.#isGuess) {
        if (outcome === DAMAGED) this.counters.damaged++;
        else this.counters.timeouts++;
        this.health.noteMiss(this.#deviceKey, outcome === DAMAGED, flight.timeoutMs, nowMs);
        if (transaction && this.#retry(transaction, nowMs)) flight.transaction = undefined;
      }
    }
    if (transaction && (outcome <= SENT || !protocol) && (traits & HOLDS_BUS || transaction.holdsBus)) {
      this.#turns.hold(transaction, nowMs + this.config.holdMs);
    }
    this.#land(outcome, nowMs);
  }

  #retry(transaction: Transaction, nowMs: number): boolean {
    if (transaction.retriesLeft === 0) return false;
    if (this.health.blockedUntilMs(this.#deviceKey, nowMs, false) === Infinity) return false;
    transaction.retriesLeft--;
    this.counters.retries++;
    this.#turns.add(transaction);
    return true;
  }

  /** Keeps away every request for whose answer a late reply to this one could pass. */
  #guard(nowMs: number, extraMs: number, wasRawAnswered = false): void {
    const { protocol, transaction, traits, timeoutMs } = this.#flight;
    const guardMs = extraMs + (this.config.guardMs ?? timeoutMs / 2);
    if (!protocol) return this.#turns.guardRaw(transaction, wasRawAnswered ? nowMs : nowMs + guardMs);
    this.health.guard(this.#deviceKey, nowMs, guardMs);
    this.#turns.guardFamily(this.health.familyOf(protocol), (traits & ANONYMOUS_REPLY) !== 0, nowMs + guardMs);
  }

  #land(outcome: number, nowMs: number): void {
    const flight = this.#flight;
    const { transaction } = flight;
    this.#isFlying = false;
    flight.transaction = undefined;
    this.counters.busyMs += nowMs - this.#startedMs;
    if (transaction) {
      const end = outcome === ANSWERED ? flight.replyEnd : flight.replyStart;
      this.#settle(transaction, outcome, flight.reply, flight.replyStart, end);
    }
    flight.reader.end();
  }

  #turnAway(transaction: Transaction, outcome: number): void {
    this.#turns.remove(transaction);
    this.#settle(transaction, this.#refuse(outcome), transaction.bytes, 0, 0);
  }

  #settle(transaction: Transaction, outcome: number, bytes: Uint8Array, start: number, end: number): void {
    transaction.pending = false;
    try {
      transaction.user.onSettled(transaction, outcome, bytes, start, end);
    } catch (error) {
      this.#audience.reportFault(error);
    }
  }
}
