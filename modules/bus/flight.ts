/**
 * One request's time on the wire: it goes out, its echo is dropped, and its answer is awaited.
 *
 * A reply to some Modbus writes is a copy of the request. While it is not known whether the bus echoes, a lone copy
 * proves nothing; so when the timeout ends with one, a short read follows, whose echo or lack of it settles both.
 */
import type { LineSettings, Platform, Stream } from "../platform.js";
import { ANSWER, ANSWERED_BY_COPY, NO_REPLY, type BusProtocol } from "../protocols/protocol.js";
import type { Audience } from "./audience.js";
import type { BusConfig } from "./config.js";
import type { BusCounters } from "./counters.js";
import { EchoKnowledge } from "./echo.js";
import type { Link } from "./link.js";
import { TAP_ECHO, TAP_REPLY, TAP_REQUEST, TAP_TIMEOUT } from "./observers.js";
import { ECHO, NOTHING_YET, ReplyReader } from "./reply-reader.js";
import type { Strays } from "./strays.js";
import { ANSWERED, DAMAGED, SENT, TIMED_OUT, type Transaction } from "./transaction.js";

export const IN_FLIGHT = -1;

const PROBE_BYTES_MAX = 16;
/** Longer than any adapter delays an echo. */
const PROBE_WAIT_MS = 100;
/** A reply that began in time may pause this long, as over a busy network. */
const REPLY_PAUSE_MS = 50;

/** XS finds a field by walking a list, so the busiest come first. */
export class Flight {
  isFlying = false;
  readonly reader: ReplyReader;
  traits = 0;
  protocol: BusProtocol | undefined = undefined;
  /** Undefined once it is cancelled: the wire is still waited for, but nobody is told. */
  transaction: Transaction | undefined = undefined;
  deadlineMs = 0;
  /** When the reply must have begun, even if the wait was cut short. */
  dueMs = 0;
  /** When the last byte will have left the port. */
  sentMs = 0;
  readonly request: Uint8Array;
  requestLength = 0;
  readonly echo: EchoKnowledge;
  deviceKey = 0;
  startedMs = 0;
  timeoutMs = 0;
  /** How long the bus must rest after the answer. */
  restMs = 0;
  /** A probe got no answer, or raw bytes only a copy of themselves, so one may yet come. */
  fearsLateReply = false;
  /** The answer is the reader's found span of these. */
  reply: Uint8Array;
  isGuess: boolean | undefined = false;

  readonly #link: Link;
  readonly #platform: Platform;
  readonly #audience: Audience;
  readonly #config: BusConfig;
  readonly #strays: Strays;
  readonly #counters: BusCounters;
  readonly #probe = new Uint8Array(PROBE_BYTES_MAX);
  #label: string | undefined = undefined;
  #written = 0;
  #echoMs = -1;
  #strayFrameBytesBefore = 0;
  #rawGapMs = 0;
  /** How much of the request has yet to come back, for as long as all that came is a copy of it. */
  #rawEchoLeft = 0;
  #heardRaw = false;

  constructor(
    config: BusConfig,
    platform: Platform,
    link: Link,
    strays: Strays,
    counters: BusCounters,
    audience: Audience,
  ) {
    this.#config = config;
    this.#platform = platform;
    this.#link = link;
    this.#strays = strays;
    this.#counters = counters;
    this.#audience = audience;
    this.reply = this.request = new Uint8Array(config.frameBytesMax);
    this.reader = new ReplyReader(config.frameBytesMax, platform, strays);
    this.echo = new EchoKnowledge(config.echo);
  }

  start(transaction: Transaction, line: LineSettings, nowMs: number): void {
    const protocol = (this.protocol = transaction.protocol);
    const length = (this.requestLength = transaction.end - transaction.start);
    this.isFlying = true;
    this.transaction = transaction;
    this.#platform.copyBytes(this.request, 0, transaction.bytes, transaction.start, transaction.end);
    this.traits = transaction.traits;
    this.fearsLateReply = false;
    this.#label = transaction.label;
    this.deviceKey = transaction.deviceKey;
    this.isGuess = transaction.isGuess;
    this.startedMs = nowMs;
    if (line !== this.#link.line) this.#link.configure(line);

    if (!protocol || protocol.replyTimeoutMs || this.traits & NO_REPLY)
      this.timeoutMs = this.prepareUnusual(transaction);
    else this.timeoutMs = transaction.timeoutMs || this.#config.timeoutMs;
    this.send(this.request, length, this.timeoutMs);
  }

  /** Writes what the port did not take at once. */
  continueWriting(): void {
    const { request, requestLength } = this.reader;
    const left = requestLength - this.#written;
    if (left > 0) this.#written += (this.#link.stream as Stream).write(request, this.#written, left);
  }

  /** Deals with the bytes in the reader's queue. Returns the outcome, or IN_FLIGHT. */
  onBytes(nowMs: number, silent: boolean): number {
    if (!this.protocol) return this.onRawBytes(nowMs);
    const reader = this.reader;
    let found;
    while ((found = reader.next(silent)) !== ANSWER || this.traits & NO_REPLY) {
      if (found === NOTHING_YET) {
        if (!silent && !(this.traits & NO_REPLY)) this.awaitRest(nowMs);
        return IN_FLIGHT;
      }
      this.onOtherFrame(found, nowMs);
    }
    this.restMs = this.#audience.tap || this.protocol.waitAfterMs ? this.noteReply() : 0;
    if (reader.request === this.#probe) return this.judgeByProbe();
    if (!this.echo.isAbsent || reader.strayBytes > 0) this.learnEcho();
    this.reply = reader.queue.bytes;
    return ANSWERED;
  }

  /**
   * The deadline has passed, and the port is drained. Returns the outcome, or IN_FLIGHT if a probe follows, which may
   * go out from `freeMs` on, or if a search has paused.
   */
  onDeadline(nowMs: number, isLineQuiet: boolean, freeMs: number): number {
    const { protocol, reader } = this;
    if (!protocol) return this.#heardRaw ? SENT : TIMED_OUT;
    // A reply that is the first part of the request was kept waiting, in case it grew into the echo.
    if (reader.awaitsEcho && !this.echo.isPresent) reader.awaitsEcho = reader.isExhausted = false;
    const outcome = this.onBytes(nowMs, true);
    if (outcome !== IN_FLIGHT || reader.paused) return outcome;
    reader.end();
    if (this.#strays.paused) return IN_FLIGHT;
    // On a line that is not quiet, the unfinished bytes may yet become an unsolicited frame.
    if (isLineQuiet) this.#strays.flush();
    else this.#strays.sort(true);
    if (this.#strays.paused) return IN_FLIGHT;
    const heardEcho = this.#echoMs >= 0;
    const unexplained = reader.strayBytes - (this.#strays.frameBytes - this.#strayFrameBytesBefore);
    if (this.echo.isAbsent && reader.strayBytes >= this.requestLength) this.echo.doubt();
    if (this.traits & NO_REPLY) return SENT;
    if (reader.request === this.#probe) {
      this.fearsLateReply = true;
      this.restMs = 0;
      if (!heardEcho && reader.strayBytes === 0) return this.judgeByProbe();
      if (heardEcho) this.echo.noteEcho();
    } else if (heardEcho && this.traits & ANSWERED_BY_COPY && !this.echo.isPresent && protocol.writeEchoProbe) {
      if (nowMs < freeMs) return (this.deadlineMs = freeMs) > this.lastDeadlineMs() ? this.giveUp(DAMAGED) : IN_FLIGHT;
      const length = protocol.writeEchoProbe(this.request, this.requestLength, this.#probe);
      this.send(this.#probe, length, PROBE_WAIT_MS + 2 * Math.max(0, this.#echoMs - this.sentMs));
      return IN_FLIGHT;
    }
    return this.giveUp(unexplained > 0 ? DAMAGED : TIMED_OUT);
  }

  /** For raw bytes, broadcasts, and protocols with timeouts of their own. Returns the timeout. */
  private prepareUnusual({ protocol, traits, timeoutMs, rawGapMs }: Transaction): number {
    const config = this.#config;
    if (!protocol) {
      this.#rawGapMs = rawGapMs || config.silenceMs;
      this.#rawEchoLeft = this.echo.isAbsent ? 0 : this.requestLength;
      this.#heardRaw = false;
    }
    const ownMs = protocol?.replyTimeoutMs?.(this.request, 0, this.requestLength) ?? 0;
    if (traits & NO_REPLY) return Math.max(config.broadcastPauseMs, ownMs);
    return timeoutMs || Math.max(config.timeoutMs, ownMs);
  }

  private send(bytes: Uint8Array, length: number, timeoutMs: number): void {
    const link = this.#link;
    const reader = this.reader;
    const protocol = this.protocol;
    reader.request = bytes;
    reader.requestLength = length;
    reader.awaitsEcho = !this.echo.isAbsent;
    reader.strayBytes = 0;
    if (protocol && protocol !== reader.protocol) reader.changeProtocol(protocol);
    this.#written = (link.stream as Stream).write(bytes, 0, length);
    // Read after the write, so that a pause before it does not come out of the device's time.
    this.sentMs = this.#platform.nowMs() + length * link.characterMs;
    this.deadlineMs = this.dueMs = this.sentMs + timeoutMs;
    this.#echoMs = -1;
    this.#strayFrameBytesBefore = this.#strays.frameBytes;
    this.#counters.requests++;
    this.#counters.bytesSent += length;
    this.#audience.tap?.onWire(TAP_REQUEST, protocol, this.#label, bytes, 0, length);
  }

  private awaitRest(nowMs: number): void {
    if (this.reader.queue.end === 0) return;
    this.#link.serial?.awaitBytes?.(this.reader.missingBytes());
    // The timeout is for a reply to begin; a long one on a slow line may take far longer to end.
    const pauseEndMs = nowMs + Math.max(REPLY_PAUSE_MS, this.#config.silenceMs, 4 * this.#link.characterMs);
    if (pauseEndMs > this.deadlineMs)
      this.deadlineMs = Math.max(this.deadlineMs, Math.min(pauseEndMs, this.lastDeadlineMs()));
  }

  /** A babbling device cannot stretch the timeout past this. */
  private lastDeadlineMs(): number {
    return this.dueMs + this.request.length * this.#link.characterMs + REPLY_PAUSE_MS;
  }

  /** For an answer or an interim frame. Returns the wait that the protocol asks for after it. */
  private noteReply(): number {
    const protocol = this.protocol as BusProtocol;
    const { queue, foundStart, foundEnd } = this.reader;
    this.#audience.tap?.onWire(TAP_REPLY, protocol, this.#label, queue.bytes, foundStart, foundEnd);
    return protocol.waitAfterMs?.(this.request, this.requestLength, queue.bytes, foundStart, foundEnd) ?? 0;
  }

  private onOtherFrame(found: number, nowMs: number): void {
    const { transaction } = this;
    const { queue, foundStart, foundEnd } = this.reader;
    if (found === ECHO) {
      this.#echoMs = nowMs;
      this.#counters.echoes++;
      this.#audience.tap?.onWire(TAP_ECHO, this.protocol, this.#label, queue.bytes, foundStart, foundEnd);
    } else if (this.traits & NO_REPLY) {
      this.#strays.deliver(this.protocol as BusProtocol, queue.bytes, foundStart, foundEnd);
    } else {
      this.deadlineMs = this.dueMs = nowMs + (this.noteReply() || this.timeoutMs);
      try {
        transaction?.user.onInterim?.(transaction, queue.bytes, foundStart, foundEnd);
      } catch (error) {
        this.#audience.reportFault(error);
      }
    }
  }

  private learnEcho(): void {
    const { echo, reader } = this;
    if (this.#echoMs >= 0) {
      // Two copies of a write may also be a doubled reply.
      if (reader.request === this.#probe || !(this.traits & ANSWERED_BY_COPY)) echo.noteEcho();
    } else if (reader.strayBytes < reader.requestLength / 2) echo.noteNoEcho();
    else if (echo.isAbsent) echo.doubt();
  }

  /** The lone copy was the answer only if the probe showed that there is no echo. */
  private judgeByProbe(): number {
    this.learnEcho();
    if (!this.echo.isAbsent) return this.giveUp(this.#echoMs >= 0 ? TIMED_OUT : DAMAGED);
    this.reply = this.request;
    this.reader.foundStart = 0;
    this.reader.foundEnd = this.requestLength;
    return ANSWERED;
  }

  private giveUp(outcome: number): number {
    this.#audience.tap?.onWire(TAP_TIMEOUT, this.protocol, this.#label, this.request, 0, this.requestLength);
    return outcome;
  }

  private onRawBytes(nowMs: number): number {
    const { queue } = this.reader;
    const { bytes, end } = queue;
    let { start } = queue;
    queue.clear();
    let copyEnd = start;
    for (; this.#rawEchoLeft > 0 && copyEnd < end; copyEnd++, this.#rawEchoLeft--) {
      if (bytes[copyEnd] === this.request[this.requestLength - this.#rawEchoLeft]) continue;
      this.#rawEchoLeft = 0;
      break;
    }
    // A copy that is not known to be an echo is passed on, but the reply may be yet to come.
    if (this.echo.isPresent) start = copyEnd;
    if (start === end) return IN_FLIGHT;
    this.#heardRaw = true;
    this.fearsLateReply = copyEnd === end;
    const quietMs = Math.max(nowMs + this.#rawGapMs, this.#written < this.requestLength ? this.sentMs : 0);
    this.deadlineMs = Math.min(quietMs, this.lastDeadlineMs());
    this.#audience.tap?.onWire(TAP_REPLY, undefined, this.#label, bytes, start, end);
    try {
      this.transaction?.user.onRawBytes?.(bytes, start, end);
    } catch (error) {
      this.#audience.reportFault(error);
    }
    return IN_FLIGHT;
  }
}
