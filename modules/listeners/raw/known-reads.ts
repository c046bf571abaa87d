import { MODBUS_ASCII } from "../../protocols/modbus/ascii.js";
import { MODBUS_RTU } from "../../protocols/modbus/rtu.js";
import { IS_READ, type BusProtocol, type Framer } from "../../protocols/protocol.js";
import { SPINEL_97 } from "../../protocols/spinel/format97.js";
import { UMB } from "../../protocols/umb/binary.js";

/** Only a checksum shows that bytes are of a protocol: without one, "#01" may mean anything to an unknown device. */
const CHECKED_PROTOCOLS: readonly BusProtocol[] = Object.freeze([SPINEL_97, UMB, MODBUS_ASCII, MODBUS_RTU]);

/** Decides what a read-only raw listener passes. */
export class KnownReads {
  readonly #framers: readonly Framer[];

  constructor(frameBytesMax: number) {
    this.#framers = CHECKED_PROTOCOLS.map((protocol) => protocol.createRequestFramer(frameBytesMax));
  }

  /** True if the span is exactly one frame, and a read in every protocol whose frame it is. */
  includes(bytes: Uint8Array, start: number, end: number): boolean {
    let isRead = false;
    for (let index = 0; index < CHECKED_PROTOCOLS.length; index++) {
      const framer = this.#framers[index];
      framer.reset();
      if (framer.measure(bytes, start, end, true) !== end - start) continue;
      if (!(CHECKED_PROTOCOLS[index].traitsOf(bytes, start, end) & IS_READ)) return false;
      isRead = true;
    }
    return isRead;
  }
}
