/**
 * Every device on the wire, and their faults. A fault is injected only where a perfect gateway could still tell right
 * from wrong, so that no check needs an excuse; docs/reliability.md lists what that leaves out.
 */
import { crc16Modbus } from "../../modules/bytes/checksums.js";
import type { LineSettings } from "../../modules/platform.js";
import { spinelFrame } from "../simulator/devices/spinel.js";
import type { Random } from "../simulator/random.js";
import { after } from "../simulator/virtual-clock.js";
import { joinBytes, type WireFrame } from "../simulator/wire.js";
import {
  canBeToldApart,
  DEAD_UNIT,
  isProbe,
  meaningOf,
  MODBUS_UNITS,
  NO_ID,
  replyTo,
  SPINEL_ADDRESSES,
  type Meaning,
} from "./frames.js";
import type { Answer, Ledger } from "./ledger.js";
import { Scales } from "./scales.js";
import type { Settings } from "./settings.js";
import { characterMs, type WatchedWire } from "./watched-wire.js";

export const FIELD_FAULTS = [
  "unheard",
  "silence",
  "late",
  "slow",
  "damage",
  "shortened",
  "noise",
  "split",
  "double",
  "repeated",
  "babble",
] as const;
type Fault = (typeof FIELD_FAULTS)[number];

export const UNSOLICITED = spinelFrame(SPINEL_ADDRESSES[2], 1, 0x0d, [0x5a]);
const UMB_TIMEOUT_MS = 510;
const PROBE_TIMEOUT_MS = 100;
/** Covers the time for which a FIFO holds bytes back. */
const MARGIN_MS = 12;
const SPLIT_MS_MAX = 8;
/** A longer frame would put the reply behind it past the timeout. */
const REPEATED_BYTES_MAX = 40;
const SPINEL_LENGTH_OFFSET = 3;

/** Whether a Modbus CRC holds by chance over a span that starts among the first `leadBytes`, and passes them. */
function formsFalseFrame(bytes: Uint8Array, leadBytes: number): boolean {
  for (let start = 0; start < leadBytes; start++) {
    let crc = 0xffff;
    for (let at = start; at < bytes.length; at++) {
      crc = crc16Modbus(bytes, at, at + 1, crc);
      if (crc === 0 && at >= leadBytes) return true;
    }
  }
  return false;
}

export class Field {
  isFaulty = true;
  readonly scales = new Scales();
  readonly #wire: WatchedWire;
  readonly #ledger: Ledger;
  readonly #settings: Settings;
  readonly #random: Random;
  /** Until when some device is sending, and until when one has something yet to send. */
  #busyUntilMs = -Infinity;
  #pendingUntilMs = -Infinity;
  /** The bridge's frame that was under way then reached nobody whole. */
  #cutAtMs = -Infinity;
  #previous: Answer | undefined;
  readonly #latestOf = new Map<number, Answer>();

  constructor(wire: WatchedWire, ledger: Ledger, settings: Settings, random: Random) {
    this.#wire = wire;
    this.#ledger = ledger;
    this.#settings = settings;
    this.#random = random;
    wire.onFrame = (frame) => this.#hear(frame);
  }

  noteCut(): void {
    this.#cutAtMs = this.#wire.clock.nowMs();
  }

  /** A device speaks unasked, or the line picks up noise. */
  speakUp(): void {
    if (this.#wire.clock.nowMs() <= this.#pendingUntilMs) return;
    const isFrame = this.#random.chance(0.5);
    this.#ledger.count(isFrame ? "unsolicited" : "idleNoise");
    this.#send(isFrame ? UNSOLICITED : this.#random.bytes(this.#random.integer(1, 4)), this.#wire.line);
  }

  #hear(frame: WireFrame): void {
    if (frame.from !== "bridge") return;
    if (frame.collided) return this.#ledger.count("collisions");
    const meaning = meaningOf(frame.bytes);
    if (frame.startMs <= this.#cutAtMs || meaning.device === DEAD_UNIT) return;
    const fault = this.#drawFault(frame, meaning);
    if (fault === "unheard") return this.#ledger.count(fault);
    if (meaning.isWrite) {
      for (const device of meaning.device === 0 ? MODBUS_UNITS : [meaning.device]) {
        this.#ledger.writtenMs.set(device, frame.endMs);
      }
    }
    if (meaning.device === 0) return this.#ledger.count("broadcasts");
    const answer = this.#carryOut(frame, meaning);
    if (fault === "silence") this.#ledger.count(fault);
    else this.#reply(answer, frame, fault);
    this.#previous = answer;
    this.#latestOf.set(meaning.device, answer);
  }

  #drawFault(frame: WireFrame, { family }: Meaning): Fault | undefined {
    if (!this.isFaulty || !this.#random.chance(this.#settings.faultRate)) return undefined;
    const fault = this.#random.pick(FIELD_FAULTS);
    if (fault === "repeated" && !this.#earlierAnswer(frame.bytes)) return undefined;
    // To raw bytes anything is a reply, so theirs must not dawdle once something else may have passed for it.
    const isDelayed = fault === "late" || fault === "slow";
    return family === "raw" && isDelayed && this.#pendingUntilMs >= frame.startMs ? undefined : fault;
  }

  /** One to repeat ahead of the reply to `frame`: the same device's if that can be told apart, or else the last. */
  #earlierAnswer(frame: Uint8Array): Answer | undefined {
    return [this.#latestOf.get(meaningOf(frame).device), this.#previous].find(
      (answer) =>
        answer && answer.reply.length <= REPEATED_BYTES_MAX && canBeToldApart(answer.asked, answer.reply, frame),
    );
  }

  #carryOut({ bytes, endMs }: WireFrame, meaning: Meaning): Answer {
    const { answers, requests } = this.#ledger;
    const isPoll = meaning.family === "spinel" && meaning.id === NO_ID;
    const reply = isPoll ? this.scales.replyTo(bytes) : replyTo(bytes, meaning, answers.length, this.#random);
    const request = meaning.id === NO_ID ? undefined : requests[meaning.id];
    const times = { atMs: endMs, startMs: endMs, knownMs: endMs };
    const answer = { asked: bytes, meaning, reply, request, ...times, isRepeated: false, deliveries: 0 };
    answers.push(answer);
    request?.answers.push(answer);
    return answer;
  }

  #reply(answer: Answer, { line, startMs }: WireFrame, fault: Fault | undefined): void {
    const random = this.#random;
    const byteMs = characterMs(line);
    const { bytes, isReadable } = fault ? this.#spoil(answer, fault) : { bytes: answer.reply, isReadable: true };
    const pauseMs = fault === "split" ? random.fraction() * SPLIT_MS_MAX : 0;
    const durationMs = bytes.length * byteMs + pauseMs;
    const delayMs = this.#delayFor(answer, fault, durationMs);
    if (delayMs === undefined) return this.#ledger.count("silence");
    if (fault) this.#ledger.count(fault);
    answer.startMs = answer.atMs + delayMs;
    this.#pendingUntilMs = Math.max(this.#pendingUntilMs, answer.atMs + delayMs + durationMs + MARGIN_MS);
    after(this.#wire.clock, delayMs, () => {
      const nowMs = this.#wire.clock.nowMs();
      // Garbage in the middle of another reply could pass that one's checksum.
      if (nowMs < this.#busyUntilMs) return this.#ledger.count("silence");
      const isUndisturbed = this.#busyUntilMs < startMs;
      // A reply behind noise is known for one only once the line has been quiet for a while.
      answer.knownMs = nowMs + durationMs + (fault || !isUndisturbed ? this.#settings.timeoutMs : 1);
      const { request } = answer;
      if (request && request === this.#wire.latest && isReadable && isUndisturbed) request.isOwed = true;
      const cut = fault === "split" ? random.integer(1, bytes.length - 1) : bytes.length;
      this.#send(cut < bytes.length ? bytes.subarray(0, cut) : bytes, line);
      this.#busyUntilMs = nowMs + durationMs;
      if (cut < bytes.length) {
        after(this.#wire.clock, cut * byteMs + pauseMs, () => this.#send(bytes.subarray(cut), line));
      }
    });
  }

  /** From the request's end to the reply's start. Undefined if a late reply could not be through within the guard. */
  #delayFor({ asked, meaning }: Answer, fault: Fault | undefined, durationMs: number): number | undefined {
    const fraction = this.#random.fraction();
    if (fault !== "late" && fault !== "slow") return 0.2 + 4 * fraction;
    const usualMs = meaning.family === "umb" ? UMB_TIMEOUT_MS : this.#settings.timeoutMs;
    const timeoutMs = isProbe(asked) ? PROBE_TIMEOUT_MS : usualMs;
    if (fault === "slow") return fraction * (timeoutMs - MARGIN_MS);
    const roomMs = (this.#settings.guardMs ?? usualMs / 2) - durationMs + MARGIN_MS - 1;
    return roomMs > 0 ? timeoutMs - MARGIN_MS + fraction * roomMs : undefined;
  }

  /** What goes on the wire, and whether the bridge must find the reply in it. */
  #spoil(answer: Answer, fault: Fault): { bytes: Uint8Array; isReadable: boolean } {
    const random = this.#random;
    const { reply } = answer;
    if (fault === "babble") return { bytes: random.bytes(random.integer(20, 300)), isReadable: false };
    if (fault === "damage" || fault === "shortened") {
      let at = random.integer(0, reply.length - 1);
      // With another length, Spinel's 8-bit sum would be over other bytes, and could hold.
      if (answer.meaning.family === "spinel" && at === SPINEL_LENGTH_OFFSET) at++;
      const rest = fault === "damage" ? [reply[at] ^ (1 << random.integer(0, 7))] : [];
      return { bytes: joinBytes(reply.subarray(0, at), rest, reply.subarray(at + 1)), isReadable: false };
    }
    if (fault === "double") {
      answer.isRepeated = true;
      return { bytes: joinBytes(reply, reply), isReadable: true };
    }
    if (fault !== "noise" && fault !== "repeated") return { bytes: reply, isReadable: fault !== "late" };
    const earlier = fault === "repeated" ? this.#earlierAnswer(answer.asked) : undefined;
    if (earlier) earlier.isRepeated = true;
    const lead = earlier?.reply ?? random.bytes(random.integer(1, 6));
    const bytes = joinBytes(lead, reply, random.bytes(random.integer(0, 1)));
    return { bytes, isReadable: !formsFalseFrame(bytes, lead.length) };
  }

  #send(bytes: Uint8Array, line: LineSettings): void {
    const endMs = this.#wire.clock.nowMs() + bytes.length * characterMs(line);
    this.#busyUntilMs = Math.max(this.#busyUntilMs, endMs);
    this.#pendingUntilMs = Math.max(this.#pendingUntilMs, endMs + MARGIN_MS);
    this.#wire.transmit(bytes, "device", bytes, line);
  }
}
