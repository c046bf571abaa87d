/** What was asked, what the devices said, and the judgement of whether the two fit. It uses nothing of the bridge. */
import { encodeHex } from "../../modules/bytes/hex.js";
import type { Clock } from "../simulator/virtual-clock.js";
import { isSame, stampAt, type Meaning } from "./frames.js";

/** An upset this soon after a request went out may cost it its reply. */
const UPSET_REACH_MS = 5000;

/** A promise of the bridge's was broken. `rule` names it. */
export class Violation extends Error {
  readonly rule: string;

  constructor(rule: string, detail: string) {
    super(`${rule}: ${detail}`);
    this.rule = rule;
  }
}

/** One connection, UDP port or API call. */
export interface Asker {
  readonly name: string;
  /** When it stopped listening. */
  leftAtMs: number;
  /** When it told the bridge so, by a reset. */
  resetAtMs: number;
  /** It has half-closed. */
  hasEnded?: boolean;
}

/** One time that a device carried out a request. Its reply holds its stamp, where there is room for one. */
export interface Answer {
  readonly asked: Uint8Array;
  readonly meaning: Meaning;
  readonly reply: Uint8Array;
  readonly request: Request | undefined;
  readonly atMs: number;
  /** When the reply began, and by when the bridge must have known it for one. */
  startMs: number;
  knownMs: number;
  isRepeated: boolean;
  deliveries: number;
}

export class Request {
  readonly id: number;
  readonly asker: Asker;
  /** As it must appear on the wire. */
  readonly frame: Uint8Array;
  readonly meaning: Meaning;
  readonly issuedMs: number;
  readonly answers: Answer[] = [];
  sends = 0;
  sentMs = Infinity;
  answeredMs = Infinity;
  /** A good reply came in time, so the asker must get it. */
  isOwed = false;
  /** When its device last carried out a write, as this was issued. */
  writtenMs = -Infinity;

  constructor(id: number, asker: Asker, frame: Uint8Array, meaning: Meaning, issuedMs: number) {
    this.id = id;
    this.asker = asker;
    this.frame = frame;
    this.meaning = meaning;
    this.issuedMs = issuedMs;
  }

  toString(): string {
    return `request ${this.id} (${encodeHex(this.frame)}) of ${this.asker.name}`;
  }
}

export type Counts = Record<string, number>;

export class Ledger {
  /** By id. */
  readonly requests: Request[] = [];
  /** By stamp. */
  readonly answers: Answer[] = [];
  /** When each device last carried out a write. */
  readonly writtenMs = new Map<number, number>();
  readonly counts: Counts;
  /** The first one. The bridge survives what its callbacks throw, so it is kept here and not thrown. */
  violation: Violation | undefined;
  lastUpsetMs = -Infinity;
  readonly #clock: Clock;
  readonly #upsetsMs: number[] = [];

  constructor(clock: Clock, counts: Counts) {
    this.#clock = clock;
    this.counts = counts;
  }

  count(name: string): void {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  fail(rule: string, detail: string): void {
    this.violation ??= new Violation(rule, `${detail}, at ${this.#clock.nowMs().toFixed(3)} ms`);
  }

  /** A cable was pulled or the config changed, which may cut off what is under way. */
  noteUpset(): void {
    this.#upsetsMs.push((this.lastUpsetMs = this.#clock.nowMs()));
  }

  /** `frame` carries the id that is next. */
  issue(asker: Asker, frame: Uint8Array, meaning: Meaning): Request {
    const request = new Request(this.requests.length, asker, frame, meaning, this.#clock.nowMs());
    request.writtenMs = this.writtenMs.get(meaning.device) ?? -Infinity;
    this.requests.push(request);
    this.count("requests");
    return request;
  }

  /** The answer whose stamp is at `at`, if that is one. */
  answerAt(bytes: Uint8Array, at: number): Answer | undefined {
    return this.answers[stampAt(bytes, at)];
  }

  /** The asker got `reply`, which must be, byte for byte, what its device said to this very request. */
  deliver(request: Request, reply: Uint8Array): void {
    if (request.answeredMs < Infinity) return this.fail("answered twice", `${request}`);
    request.answeredMs = this.#clock.nowMs();
    this.count("answered");
    if (request.answers.some((answer) => isSame(answer.reply, reply))) return;
    const isFalseAck = request.meaning.isWrite && request.answers.length === 0;
    this.fail(isFalseAck ? "false acknowledgement" : "wrong reply", `${request} got ${encodeHex(reply)}`);
  }

  /** For a read that many ask alike. It may share an answer that is no older than `cacheMs`, nor than a write. */
  deliverShared(request: Request, reply: Uint8Array, stampOffset: number, cacheMs: number): void {
    const answer = this.answerAt(reply, stampOffset);
    this.count("answered");
    if (!answer || !isSame(answer.asked, request.frame) || !isSame(answer.reply, reply)) {
      return this.fail("wrong reply", `${request} got ${encodeHex(reply)}`);
    }
    if (answer.deliveries++ > 0) this.count("answeredFromCache");
    if (answer.atMs < request.writtenMs) this.fail("stale reply", `${request} got a reading from before a write`);
    const isTooOld = cacheMs > 0 ? answer.knownMs + cacheMs < request.issuedMs : answer.atMs < request.issuedMs;
    if (isTooOld || (cacheMs === 0 && answer.deliveries > 1)) this.fail("stale reply", `${request} got an old reading`);
  }

  /** Call when all has come to rest. */
  audit(): void {
    for (const request of this.requests) {
      if (!request.isOwed || request.answeredMs < Infinity) continue;
      const untilMs = request.sentMs + UPSET_REACH_MS;
      if (request.asker.leftAtMs < untilMs) continue;
      if (this.#upsetsMs.some((atMs) => atMs >= request.sentMs && atMs < untilMs)) continue;
      this.fail("good reply lost", `${request}, sent at ${request.sentMs.toFixed(3)} ms`);
    }
  }
}
