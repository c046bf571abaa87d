/** Every protocol, by its name in the API. A new one is one folder and one line here. */
import { ADAM } from "./adam/adam.js";
import { IQRF_CODE } from "./iqrf/code.js";
import { DPA } from "./iqrf/dpa.js";
import { IQRF_UDP } from "./iqrf/udp.js";
import { MCF88 } from "./mcf88/codec.js";
import { MODBUS_ASCII } from "./modbus/ascii.js";
import { MODBUS_RTU } from "./modbus/rtu.js";
import type { BusProtocol, Codec } from "./protocol.js";
import { SPINEL_65 } from "./spinel/format65.js";
import { SPINEL_66 } from "./spinel/format66.js";
import { SPINEL_97 } from "./spinel/format97.js";
import { UMB_ASCII } from "./umb/ascii.js";
import { UMB } from "./umb/binary.js";

/** Those that can be sent on a bus. */
export const BUS_PROTOCOLS: readonly BusProtocol[] = Object.freeze([
  MODBUS_RTU,
  MODBUS_ASCII,
  SPINEL_97,
  SPINEL_66,
  SPINEL_65,
  UMB,
  UMB_ASCII,
  ADAM,
  DPA,
]);

/** Those that can be decoded. */
export const CODECS: readonly Codec[] = Object.freeze([...BUS_PROTOCOLS, IQRF_UDP, IQRF_CODE, MCF88]);

export function findBusProtocol(name: string): BusProtocol | undefined {
  return BUS_PROTOCOLS.find((protocol) => protocol.name === name);
}

export function findCodec(name: string): Codec | undefined {
  return CODECS.find((codec) => codec.name === name);
}
