/**
 * The arbiter. One transaction has the wire at a time, and its reply goes to it alone.
 *
 * Users are called only from the bus's own turns (its timer and its port), never from inside one of its methods, and
 * all of this allocates nothing once each protocol and device has been seen.
 */
import type { ByteQueue } from "../bytes/byte-queue.js";
import type { LineErrors, LineSettings, Platform, Stream, Timer } from "../platform.js";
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
  /** Set where its framing can carry no other. */
  declare readonly onlyProtocol?: BusProtocol;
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
  /** -1 while nothing is accepted. */
  #acceptedBytesMax = -1;
  /** The gap that was last worked out, and for what. */
  #gapMs = 0;
  #gapProtocol: BusProtocol | undefined = undefined;
  #gapLine: LineSettings | undefined = undefined;
  #isFlying = false;
  #isClosed = false;
  /** In one of the bus's own turns, at whose end the timer is set anyway. */
  #isServing = false;
  /** The end of the last byte on the wire, in either direction. */
  #quietSinceMs = -Infinity;
  #restEndMs = 0;
  /** Since when a request has been kept from the wire by bytes that do not stop. */
  #crowdedSinceMs = Infinity;
  /** When unfinished bytes next need a look if no more come. */
  #silenceMs = Infinity;
  /** A turn that a search through noise has cut short. Until it is done, nothing is read or sent, and its time stands. */
  #unfinished: { readonly nowMs: number; readonly mayHaveMore: boolean } | undefined = undefined;

  constructor(name: string, config: BusConfig, platform: Platform, log: Log) {
    this.name = name;
    this.config = config;
    this.line = lineOf(config.baud, config.format);
    this.health = new DeviceHealth(config.missesMax);
    this.#platform = platform;
    this.#audience = new Audience(log);
    this.#turns = new Turns(this.health);
    this.#strays = new Strays(config.frameBytesMax, platform.copyBytes, this.counters, this.health, this.#audience);
    this.#safeRead = new LastSafeRead(platform.copyBytes);
    this.#timer = platform.createTimer(this.onReadable.bind(this));
    this.#link = new Link(name, config, platform, log, this);
    this.#flight = new Flight(config, platform, this.#link, this.#strays, this.counters, this.#audience);
    this.#updateAcceptance();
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
    const protocol = transaction.protocol;
    const bytes = transaction.bytes;
    const start = transaction.start;
    const end = transaction.end;
    if (end - start > this.#acceptedBytesMax) return this.#refusalOf(end - start);
    const nowMs = this.#platform.nowMs();
    const line = transaction.line ?? this.line;
    if (protocol !== this.#gapProtocol || line !== this.#gapLine) this.#workOutGap(protocol, line);
    transaction.gapMs = this.#gapMs;
    if (protocol) {
      transaction.deviceKey = this.health.keyOf(protocol, protocol.requestAddress(bytes, start, end));
      if (nowMs < this.health.calmFromMs && this.#isBackedOff(transaction, nowMs)) return this.#refuse(BACKED_OFF);
      transaction.traits = protocol.traitsOf(bytes, start, end) | (transaction.knownRead ? IS_READ : 0);
    } else transaction.traits = 0;
    transaction.retries = 0;
    transaction.pending = true;
    this.#turns.add(transaction);
    if (this.#isServing || this.#isFlying) return ACCEPTED;
    // Where nothing else is waited for, the next turn is not needed before the gap has passed.
    const isAlone = this.#turns.first === transaction && this.#silenceMs === Infinity;
    const waitMs = this.#quietSinceMs + transaction.gapMs - nowMs;
    this.#timer.start(isAlone && waitMs > 0 ? waitMs : 0);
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
    if (flight.transaction !== transaction || flight.protocol || this.#turns.first) return;
    flight.deadlineMs = Math.min(flight.deadlineMs, flight.sentMs);
    if (!this.#isServing) this.#timer.start(0);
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

  /** The closed bus had the same wire, which may still carry its last request, or a late reply to one. */
  takeOverFrom(closed: Bus): void {
    const turns = closed.#turns;
    this.#restEndMs = Math.max(closed.#restEndMs, turns.anyGuardEndMs, turns.rawGuardEndMs);
    this.#turns.anyGuardEndMs = this.#restEndMs;
  }

  onUp(): void {
    // Nobody was listening, so the line is not known to have been quiet.
    this.#quietSinceMs = this.#platform.nowMs();
    this.#updateAcceptance();
    this.#flight.echo.doubt();
    this.health.forgiveAll();
    this.onReadable();
  }

  onDown(): void {
    this.#updateAcceptance();
    if (this.#isFlying) {
      // A short loss may leave the reply on its way to the next connection.
      this.#restEndMs = Math.max(this.#flight.deadlineMs, this.#flight.dueMs);
      this.#guard(this.#platform.nowMs(), Math.max(0, this.#restEndMs - this.#platform.nowMs()));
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
    if (this.#unfinished) return this.#carryOn(this.#unfinished.nowMs, this.#unfinished.mayHaveMore);
    const flight = this.#flight;
    this.#isServing = true;
    try {
      // The time is taken first, so that nothing is given up on that arrived before it.
      const nowMs = this.#platform.nowMs();
      const queue = this.#isFlying ? flight.reader.queue : this.#strays.queue;
      const count = queue.fillFrom(this.#link.stream as Stream);
      if (count < 0) this.#link.noteEnd();
      const mayHaveMore = count > 0 && this.#onBytes(queue, count, nowMs);
      if (nowMs >= this.#silenceMs) this.#onSilence(nowMs, mayHaveMore);
      if (this.#isFlying && nowMs >= flight.deadlineMs) this.#onDeadline(nowMs, mayHaveMore);
      let wakeMs = this.#unfinished
        ? nowMs
        : this.#isFlying
          ? flight.deadlineMs
          : this.#turns.first
            ? this.#serveNext(nowMs)
            : this.#rest(nowMs);
      if (this.#silenceMs < wakeMs) wakeMs = this.#silenceMs;
      if (wakeMs === Infinity) this.#timer.stop();
      else if (!this.#isClosed) this.#timer.start(Math.max(0, wakeMs - this.#platform.nowMs()));
    } catch (error) {
      this.#recover(error);
    }
    this.#isServing = false;
  }

  /** One step of an unfinished turn. The turn after the last reads the port before anything is sent. */
  #carryOn(nowMs: number, mayHaveMore: boolean): void {
    const flight = this.#flight;
    this.#isServing = true;
    try {
      if (this.#strays.paused) this.#strays.sort(this.#strays.paused.silent);
      else if (flight.reader.paused) this.#conclude(flight.onBytes(nowMs, flight.reader.paused.silent), nowMs);
      else {
        this.#unfinished = undefined;
        if (nowMs >= this.#silenceMs) this.#onSilence(nowMs, mayHaveMore);
        if (this.#isFlying && nowMs >= flight.deadlineMs) this.#onDeadline(nowMs, mayHaveMore);
      }
      if (!this.#isClosed) this.#timer.start(0);
    } catch (error) {
      this.#recover(error);
    }
    this.#isServing = false;
  }

  /** True if a search has paused, which leaves this turn unfinished. */
  #isCutShort(nowMs: number, mayHaveMore: boolean): boolean {
    if (this.#strays.paused || this.#flight.reader.paused) this.#unfinished ??= { nowMs, mayHaveMore };
    return this.#unfinished !== undefined;
  }

  /** A bug in a protocol or a tap costs one transaction, not the bus. */
  #recover(error: unknown): void {
    this.#audience.reportFault(error);
    this.#timer.start(this.config.timeoutMs);
    this.#flight.reader.queue.clear();
    this.#flight.reader.paused = null;
    this.#unfinished = undefined;
    this.#strays.discard();
    if (!this.#isFlying) return;
    this.#flight.reader.reset();
    this.#guard(this.#platform.nowMs(), this.config.timeoutMs);
    this.#land(DAMAGED, this.#platform.nowMs());
  }

  #isBackedOff(transaction: Transaction, nowMs: number): boolean {
    return this.health.blockedUntilMs(transaction.deviceKey, nowMs, transaction.isGuess) === Infinity;
  }

  #refusalOf(length: number): number {
    if (this.config.listenOnly) return NOT_MASTER;
    return length > this.config.frameBytesMax ? TOO_LONG : this.#refuse(NO_LINK);
  }

  #updateAcceptance(): void {
    const isOpen = !this.config.listenOnly && (this.#link.isUp || this.#link.isStarting);
    this.#acceptedBytesMax = isOpen ? this.config.frameBytesMax : -1;
  }

  #workOutGap(protocol: BusProtocol | undefined, line: LineSettings): void {
    const characterMs = characterMsOf(line);
    this.#gapProtocol = protocol;
    this.#gapLine = line;
    this.#gapMs = Math.max(this.config.gapMs, protocol?.gapMs(line, characterMs) ?? RAW_GAP_CHARACTERS * characterMs);
  }

  #wake(): void {
    if (!this.#isServing && !this.#isFlying && !this.#isClosed) this.#timer.start(0);
  }

  #refuse(outcome: number): number {
    this.counters.refused++;
    return outcome;
  }

  /** Deals with the last `count` bytes of `queue`. True if they filled it. */
  #onBytes(queue: ByteQueue, count: number, lookedMs: number): boolean {
    const isFull = queue.end === queue.capacity;
    const nowMs = (this.#quietSinceMs = this.#platform.nowMs());
    this.counters.bytesReceived += count;
    if (this.#isFlying) this.#conclude(this.#flight.onBytes(nowMs, false), nowMs);
    else {
      if (nowMs >= this.#turns.anyGuardEndMs) this.#passOnIdleBytes(queue.bytes, queue.end - count, queue.end, nowMs);
      this.#strays.sort(false);
    }
    if (queue.end > 0 || this.#strays.queue.end > 0) {
      this.#silenceMs = nowMs + Math.max(this.config.silenceMs, RAW_GAP_CHARACTERS * this.#link.characterMs);
      this.#isCutShort(lookedMs, isFull);
    } else this.#silenceMs = Infinity;
    return isFull;
  }

  #passOnIdleBytes(bytes: Uint8Array, start: number, end: number, nowMs: number): void {
    const { rawGuardEndMs, rawSender } = this.#turns;
    if (nowMs >= rawGuardEndMs) this.#audience.tellIdleBytes(bytes, start, end, undefined);
    else if (rawSender) this.#audience.tellIdleBytes(bytes, start, end, rawSender.user);
  }

  #onDeadline(nowMs: number, mayHaveMore: boolean): void {
    const flight = this.#flight;
    if (this.#isCutShort(nowMs, mayHaveMore)) return;
    // More may wait in the port, but a device that never stops must not put the timeout off for ever.
    if (mayHaveMore && nowMs < flight.deadlineMs + flight.timeoutMs) return;
    this.#workOutGap(flight.protocol, this.#link.line);
    const isQuiet = nowMs - this.#quietSinceMs >= this.config.silenceMs;
    this.#conclude(flight.onDeadline(nowMs, isQuiet, this.#quietSinceMs + this.#gapMs), nowMs);
    this.#isCutShort(nowMs, mayHaveMore);
  }

  #onSilence(nowMs: number, mayHaveMore: boolean): void {
    if (this.#isCutShort(nowMs, mayHaveMore)) return;
    if (this.#isFlying) this.#conclude(this.#flight.onBytes(nowMs, true), nowMs);
    if (this.#isCutShort(nowMs, mayHaveMore)) return;
    const giveUpMs = this.#quietSinceMs + this.config.timeoutMs;
    if (nowMs >= giveUpMs) this.#strays.flush();
    else this.#strays.sort(true);
    if (this.#isCutShort(nowMs, mayHaveMore)) return;
    this.#silenceMs = this.#strays.queue.end > 0 ? giveUpMs : Infinity;
  }

  /** Sends the next request if it is time. Returns when to look again. */
  #serveNext(nowMs: number): number {
    const turns = this.#turns;
    for (;;) {
      const isCalm = nowMs >= this.health.calmFromMs;
      const next = isCalm ? turns.first : turns.pick(nowMs);
      if (!next) return Math.min(this.#rest(nowMs), isCalm ? Infinity : turns.wakeMs);
      if (!isCalm && turns.pickedBackedOff) {
        this.#turnAway(next, BACKED_OFF);
        continue;
      }
      const freeMs = Math.max(this.#quietSinceMs + next.gapMs, this.#restEndMs);
      if (nowMs >= freeMs) return this.#launch(next, nowMs);
      if (nowMs < this.#crowdedSinceMs) this.#crowdedSinceMs = nowMs;
      if (!this.#isJammed()) return freeMs;
      this.#crowdedSinceMs = nowMs;
      this.#turnAway(next, LINE_BUSY);
    }
  }

  /** Nothing can be sent. Returns when to look again. */
  #rest(nowMs: number): number {
    this.#crowdedSinceMs = Infinity;
    if (this.#link.line === this.line) return Infinity;
    const restoreMs = this.#quietSinceMs + RESTORE_LINE_MS;
    if (nowMs < restoreMs) return restoreMs;
    this.#link.configure(this.line);
    return Infinity;
  }

  /** Bytes have kept coming for a whole timeout, or longer than the longest frame takes if that is more. */
  #isJammed(): boolean {
    const crowdedMs = this.#quietSinceMs - this.#crowdedSinceMs;
    if (crowdedMs <= this.config.timeoutMs) return false;
    // What comes while the bus rests keeps nothing from the wire.
    const keptMs = Math.min(crowdedMs, this.#quietSinceMs - this.#restEndMs);
    return keptMs > this.config.timeoutMs && keptMs > this.config.frameBytesMax * this.#link.characterMs;
  }

  #launch(transaction: Transaction, nowMs: number): number {
    const flight = this.#flight;
    this.#turns.take(transaction, nowMs);
    this.#isFlying = true;
    this.#crowdedSinceMs = Infinity;
    flight.start(transaction, transaction.line ?? this.line, nowMs);
    if (flight.traits & IS_READ) return flight.deadlineMs;
    if (!flight.protocol || flight.traits & (NO_REPLY | ANONYMOUS_REPLY)) this.health.noteWriteToAll();
    else this.health.noteWrite(flight.deviceKey, nowMs);
    return flight.deadlineMs;
  }

  #conclude(outcome: number, nowMs: number): void {
    if (outcome === IN_FLIGHT) return;
    const flight = this.#flight;
    if (outcome === ANSWERED) {
      this.counters.answered++;
      this.health.noteAnswer(flight.deviceKey, nowMs - flight.sentMs, nowMs);
      if (flight.traits & IS_READ && nowMs >= this.#safeRead.dueMs) this.#safeRead.note(flight, this.#link.line, nowMs);
      if (flight.fearsLateReply) this.#guard(nowMs, 0);
      this.#restEndMs = nowMs + flight.restMs;
    } else this.#noteNoAnswer(outcome, nowMs);
    this.#land(outcome, nowMs);
  }

  #noteNoAnswer(outcome: number, nowMs: number): void {
    const flight = this.#flight;
    flight.replyEnd = flight.replyStart;
    if (flight.sentMs > this.#quietSinceMs) this.#quietSinceMs = Math.min(flight.sentMs, nowMs);
    if (outcome !== SENT || !flight.protocol) {
      this.#guard(nowMs, Math.max(0, flight.dueMs - nowMs), outcome === SENT && !flight.fearsLateReply);
    }
    if (!flight.protocol) return;
    if (outcome === SENT) this.counters.broadcasts++;
    else if (!flight.isGuess) {
      if (outcome === DAMAGED) this.counters.damaged++;
      else this.counters.timeouts++;
      this.health.noteMiss(flight.deviceKey, outcome === DAMAGED, flight.timeoutMs, nowMs);
      this.#retryIfAsked(nowMs);
    }
  }

  #retryIfAsked(nowMs: number): void {
    const flight = this.#flight;
    const { transaction } = flight;
    if (!transaction || !(flight.traits & IS_READ) || transaction.retries >= this.config.retries) return;
    if (this.#isBackedOff(transaction, nowMs)) return;
    transaction.retries++;
    this.counters.retries++;
    this.#turns.add(transaction);
    flight.transaction = undefined;
  }

  /** Keeps away every request for whose answer a late reply to this one could pass. */
  #guard(nowMs: number, extraMs: number, wasRawAnswered = false): void {
    const { protocol, transaction, traits, timeoutMs } = this.#flight;
    const guardMs = extraMs + (this.config.guardMs ?? timeoutMs / 2);
    if (!protocol) return this.#turns.guardRaw(transaction, wasRawAnswered ? nowMs : nowMs + guardMs);
    this.health.guard(this.#flight.deviceKey, nowMs, guardMs);
    this.#turns.guardFamily(this.health.familyOf(protocol), (traits & ANONYMOUS_REPLY) !== 0, nowMs + guardMs);
  }

  #land(outcome: number, nowMs: number): void {
    const flight = this.#flight;
    const transaction = flight.transaction;
    this.#isFlying = false;
    this.counters.busyMs += nowMs - flight.startedMs;
    if (transaction) {
      flight.transaction = undefined;
      if ((flight.traits & HOLDS_BUS || transaction.holdsBus) && (outcome <= SENT || !flight.protocol)) {
        this.#turns.hold(transaction, flight.startedMs, nowMs + this.config.holdMs);
      }
      transaction.pending = false;
      try {
        transaction.user.onSettled(transaction, outcome, flight.reply, flight.replyStart, flight.replyEnd);
      } catch (error) {
        this.#audience.reportFault(error);
      }
    }
    if (flight.reader.queue.end > 0) flight.reader.end();
  }

  #turnAway(transaction: Transaction, outcome: number): void {
    this.#turns.remove(transaction);
    transaction.pending = false;
    try {
      transaction.user.onSettled(transaction, this.#refuse(outcome), transaction.bytes, 0, 0);
    } catch (error) {
      this.#audience.reportFault(error);
    }
  }
}
