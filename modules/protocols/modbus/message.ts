/** A Modbus frame without its transport, for the cold path. */
import { requireInteger, requireLength } from "../codec-support.js";
import { PDU_BYTES_MAX } from "./pdu.js";

export interface ModbusMessage {
  readonly unit: number;
  /** The function code, then its data. */
  readonly pdu: Uint8Array;
}

/** A new buffer with the unit and the PDU, and room before and after them for the transport's own bytes. */
export function layOutMessage(unit: number, pdu: ArrayLike<number>, before: number, after: number): Uint8Array {
  requireInteger("A Modbus unit", unit, 0, 255);
  requireLength("A Modbus PDU", pdu.length, 1, PDU_BYTES_MAX);
  const bytes = new Uint8Array(before + 1 + pdu.length + after);
  bytes[before] = unit;
  bytes.set(pdu, before + 1);
  return bytes;
}
