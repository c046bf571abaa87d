/** An mcf88 sensor behind a ChirpStack, as its broker shows it. It shares no payload code with the bridge. */
import { decodeBase64, encodeBase64 } from "../../../modules/bytes/base64.js";
import type { Platform } from "../../../modules/platform.js";
import type { Broker, BrokerMessage } from "../broker.js";

export interface Mcf88Options {
  readonly application: string;
  /** Lower-case hex. */
  readonly devEui: string;
  readonly periodMs: number;
  temperature(nowMs: number): number;
  humidity(nowMs: number): number;
}

const PRESSURE_PA = 100_850;
const BATTERY_PERCENT = 93;
const MODEL_LW12TER = [0x04, 0x00];
const FIRMWARE = [0, 2, 13];
const SYNC_ID = [0x5a, 0x17, 0xc3, 0x08];
const UNSET_CLOCK_MS = Date.UTC(2000, 0, 1);
const SUBSCRIBER_POLL_MS = 100;

function littleEndian(value: number, size: number): number[] {
  return Array.from({ length: size }, (_, at) => (Math.round(value) >> (8 * at)) & 0xff);
}

function packed(utcMs: number): number[] {
  const date = new Date(utcMs);
  const time = date.getUTCHours() * 2048 + date.getUTCMinutes() * 32 + Math.floor(date.getUTCSeconds() / 2);
  const day = (date.getUTCFullYear() - 2000) * 512 + (date.getUTCMonth() + 1) * 32 + date.getUTCDate();
  return [...littleEndian(time, 2), ...littleEndian(day, 2)];
}

function unpacked(bytes: Uint8Array): number {
  const [time, day] = [bytes[0] + 256 * bytes[1], bytes[2] + 256 * bytes[3]];
  return Date.UTC(2000 + (day >> 9), ((day >> 5) & 15) - 1, day & 31, time >> 11, (time >> 5) & 63, (time & 31) * 2);
}

/** An MCF-LW12TER. Its clock starts in 2000, and it asks for the time until it is told. */
export class Mcf88Sensor {
  isClockSet = false;
  periodMs: number;
  pressureOffsetPa = 0;
  readonly #platform: Platform;
  readonly #broker: Broker;
  readonly #options: Mcf88Options;
  readonly #topic: string;
  #clockOffsetMs: number;
  #counter = 0;
  #isOff = false;

  constructor(platform: Platform, broker: Broker, options: Mcf88Options) {
    this.#platform = platform;
    this.#broker = broker;
    this.#options = options;
    this.#topic = `application/${options.application}/device/${options.devEui}`;
    this.#clockOffsetMs = UNSET_CLOCK_MS - platform.nowMs();
    this.periodMs = options.periodMs;
    const others = broker.onMessage;
    broker.onMessage = (message) => {
      others?.(message);
      if (message.topic === `${this.#topic}/command/down`) this.#obey(message);
    };
    const timer = platform.createTimer(() => {
      if (this.#isOff) return timer.close();
      // It waits for a listener, so that a bridge that has just started has values at once.
      const isHeard = [...broker.clients].some((client) => client.subscriptions.size > 0);
      if (isHeard) this.#report();
      timer.start(isHeard ? this.periodMs : SUBSCRIBER_POLL_MS);
    });
    timer.start(0);
  }

  #report(): void {
    const { temperature, humidity } = this.#options;
    const records = [2, 1, 0].flatMap((thirdsAgo) => {
      const atMs = this.#platform.nowMs() - (thirdsAgo * this.periodMs) / 3;
      return [
        ...packed(Math.max(UNSET_CLOCK_MS, atMs + this.#clockOffsetMs)),
        ...littleEndian(100 * temperature(atMs), 2),
        ...littleEndian(2 * humidity(atMs), 1),
        ...littleEndian(PRESSURE_PA + this.pressureOffsetPa, 3),
      ];
    });
    this.#send([0x04, ...records, BATTERY_PERCENT]);
    if (!this.isClockSet) this.#send([0x01, ...SYNC_ID, ...FIRMWARE, ...MODEL_LW12TER]);
  }

  #send(payload: number[]): void {
    const { application, devEui } = this.#options;
    const utcMs = this.#platform.system.wallClockMs();
    const event = {
      time: utcMs === undefined ? undefined : new Date(utcMs).toISOString(),
      deviceInfo: { applicationId: application, devEui },
      fCnt: this.#counter++,
      fPort: 2,
      data: encodeBase64(Uint8Array.from(payload)),
    };
    this.#broker.publish(`${this.#topic}/event/up`, JSON.stringify(event));
  }

  #obey({ text }: BrokerMessage): void {
    const payload = decodeBase64(/"data": *"([^"]*)"/.exec(text)?.[1] ?? "") ?? new Uint8Array(0);
    const [type, option] = payload;
    if (type === 0x00 && SYNC_ID.every((byte, at) => payload[1 + at] === byte)) {
      this.#clockOffsetMs = unpacked(payload.subarray(5)) - this.#platform.nowMs();
      this.isClockSet = true;
    }
    if (type !== 0x04) return;
    if (option === 0x01) this.periodMs = Math.max(10, payload[2]) * 60_000;
    if (option === 0x03) this.pressureOffsetPa = ((payload[3] << 24) >> 16) | payload[2];
    if (option === 0xff) this.#isOff = true;
  }
}
