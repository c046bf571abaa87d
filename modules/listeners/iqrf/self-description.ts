/** What the gateway says of itself: its identification, its status and its clock. */
import { hexOf } from "../../bytes/hex.js";
import { encodeLatin1 } from "../../bytes/text.js";
import type { Platform } from "../../platform.js";
import { decodeTime, encodeTime, STATUS_BYTES, STATUS_TIME_OFFSET } from "../../protocols/iqrf/udp.js";

export const MODULE_INFO_BYTES = 8;
const OS_VERSION_OFFSET = 4;
const MCU_OFFSET = 5;
const MCU_MASK = 0x07;
/** The microcontroller of the G series; the D series has 4. */
const MCU_G = 5;
const NAME_CHARS = 15;

// As the transceiver's SPI status.
const READY = 0x80;
const NOT_WORKING = 0xff;
const EXTERNAL_SUPPLY = 0x01;

export class SelfDescription {
  /** Like "4.03D", once the coordinator has said it. */
  osVersion: string | undefined = undefined;
  readonly #platform: Platform;
  readonly #name: string;
  readonly #utcMs: () => number | undefined;
  /**
   * A host's time less monotonic time. It stays apart from the bridge's clock, which dates every reading: the
   * protocol has no time zone and no password.
   */
  #offsetMs: number | undefined = undefined;

  constructor(platform: Platform, name: string, utcMs: () => number | undefined) {
    this.#platform = platform;
    this.#name = name;
    this.#utcMs = utcMs;
  }

  /** Takes the data of DPA's OS read, and returns it as module information, whose MID runs the other way. */
  noteOs(data: Uint8Array): Uint8Array {
    const version = data[OS_VERSION_OFFSET];
    this.osVersion = `${version >> 4}.${hexOf(version & 0xf)}${(data[MCU_OFFSET] & MCU_MASK) === MCU_G ? "G" : "D"}`;
    const info = data.slice(0, MODULE_INFO_BYTES);
    info.subarray(0, OS_VERSION_OFFSET).reverse();
    return info;
  }

  identification(): Uint8Array {
    const { system, network } = this.#platform;
    const { address = "0.0.0.0", mac = "00:00:00:00:00:00" } = network.state();
    const spacedMac = mac.replace(/[:-]/g, " ").toUpperCase();
    const name = this.#name.padEnd(NAME_CHARS);
    // The stack is part of the firmware, and no public address is known.
    const texts = ["Ferry485", system.version, spacedMac, system.version, address, name];
    return encodeLatin1([...texts, this.osVersion ?? "0.00", "0.0.0.0"].join("\r\n"));
  }

  /** The time is all zeros while it is unknown. */
  status(isConnected: boolean): Uint8Array {
    const status = new Uint8Array(STATUS_BYTES);
    status.set([isConnected ? READY : NOT_WORKING, 0, EXTERNAL_SUPPLY]);
    const timeMs = this.#offsetMs === undefined ? this.#utcMs() : this.#platform.nowMs() + this.#offsetMs;
    if (timeMs !== undefined) status.set(encodeTime(timeMs), STATUS_TIME_OFFSET);
    return status;
  }

  setClock(bcd: Uint8Array): boolean {
    const timeMs = decodeTime(bcd);
    if (timeMs !== undefined) this.#offsetMs = timeMs - this.#platform.nowMs();
    return timeMs !== undefined;
  }
}
