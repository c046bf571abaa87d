/** A wire that judges every frame that the bridge starts on it. */
import { encodeHex } from "../../modules/bytes/hex.js";
import type { LineSettings } from "../../modules/platform.js";
import type { Clock } from "../simulator/virtual-clock.js";
import { Wire, type Master } from "../simulator/wire.js";
import { isProbe, isSame, meaningOf, NO_ID, SPINEL_ENABLE, wordAt, type Meaning } from "./frames.js";
import type { Ledger, Request } from "./ledger.js";
import { BROADCAST_PAUSE_MS, HOLD_MS, RETRIES_MAX, type Settings } from "./settings.js";

/** For rounding, far from the clock's zero. */
const SLACK_MS = 0.001;

export function characterMs({ baud, parity }: LineSettings): number {
  return (parity === "none" ? 10_000 : 11_000) / baud;
}

function gapMsFor({ family }: Meaning, line: LineSettings): number {
  if (family === "modbus" && line.baud > 19200) return 1.75;
  return (family === "spinel" ? 1 : family === "umb" ? 3 : 3.5) * characterMs(line);
}

export class WatchedWire extends Wire {
  /** Frames that the bridge has sent. */
  transactions = 0;
  /** Whose frame was the bridge's last. */
  latest: Request | undefined;
  readonly #ledger: Ledger;
  readonly #settings: Settings;
  /** When bytes were last handed to a receiver, which is all that the bridge can know of others' frames. */
  #heardMs = -Infinity;
  #ownEndMs = -Infinity;
  #restEndMs = -Infinity;

  constructor(clock: Clock, seed: number, settings: Settings, ledger: Ledger) {
    super(clock, { ...settings, seed, record: false });
    this.#ledger = ledger;
    this.#settings = settings;
    const ear: Master = { line: this.line, onBytes: () => (this.#heardMs = clock.nowMs()), onSent() {} };
    this.connect(ear);
  }

  override transmit(talker: object, from: string, bytes: Uint8Array, line: LineSettings): void {
    if (from === "bridge") this.#judge(bytes, line);
    super.transmit(talker, from, bytes, line);
  }

  #judge(frame: Uint8Array, line: LineSettings): void {
    const meaning = meaningOf(frame);
    const request = meaning.id === NO_ID ? undefined : this.#ledger.requests[meaning.id];
    this.transactions++;
    this.#ledger.count("transactions");
    this.#judgeTiming(frame, meaning, line);
    this.#judgeSequence(request);
    if (request && isSame(request.frame, frame)) this.#judgeSending(request);
    else if (meaning.id !== NO_ID) this.#ledger.fail("invented frame", `nobody asked for ${encodeHex(frame)}`);
    // Until the probe is answered too, the write's own reply cannot be told from an echo.
    else if (isProbe(frame)) this.#ledger.requests[wordAt(frame, 2)].isOwed = false;
    // A raw client that does not wait may send over its own reply.
    if (meaning.family === "raw" && this.latest && this.latest.asker === request?.asker) this.latest.isOwed = false;
    this.latest = request;
  }

  #judgeTiming(frame: Uint8Array, meaning: Meaning, line: LineSettings): void {
    const nowMs = this.clock.nowMs();
    const quietMs = nowMs - Math.max(this.#heardMs, this.#ownEndMs);
    if (quietMs + SLACK_MS < Math.max(gapMsFor(meaning, line), this.#settings.gapMs)) {
      this.#ledger.fail("gap not kept", `${encodeHex(frame)} began after ${quietMs.toFixed(3)} ms of silence`);
    }
    if (nowMs + SLACK_MS < this.#restEndMs) this.#ledger.fail("gap not kept", "no pause followed a broadcast");
    this.#ownEndMs = nowMs + frame.length * characterMs(line);
    if (meaning.device === 0) this.#restEndMs = this.#ownEndMs + BROADCAST_PAUSE_MS;
  }

  #judgeSequence(request: Request | undefined): void {
    const enable = this.latest;
    const nowMs = this.clock.nowMs();
    if (enable?.meaning.code !== SPINEL_ENABLE || enable.answeredMs > nowMs) return;
    if (request?.asker === enable.asker) return this.#ledger.count("heldSequences");
    const { leftAtMs, hasEnded } = enable.asker;
    const isReleased = hasEnded || leftAtMs <= nowMs || this.#ledger.lastUpsetMs >= enable.sentMs;
    if (isReleased || nowMs >= enable.answers[0].startMs + HOLD_MS - SLACK_MS) return;
    this.#ledger.fail("sequence split", `another frame followed ${enable}`);
  }

  #judgeSending(request: Request): void {
    request.sentMs = this.clock.nowMs();
    request.sends++;
    if (request.meaning.isWrite && request.sends > 1) this.#ledger.fail("write sent twice", `${request}`);
    if (request.sends > 1 + RETRIES_MAX) this.#ledger.fail("read sent too often", `${request}`);
    if (request.asker.resetAtMs < request.sentMs) this.#ledger.fail("sent for a lost client", `${request}`);
  }
}
