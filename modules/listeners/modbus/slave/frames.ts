/** Tells where frames end on a line that carries both requests and replies. Nothing here allocates. */
import { crc16Modbus } from "../../../bytes/checksums.js";
import { LENGTH_UNKNOWN, mayRunLonger, replyPduLength, requestPduLength } from "../../../protocols/modbus/pdu.js";
import { RTU_BYTES_MAX, RTU_BYTES_MIN } from "../../../protocols/modbus/rtu.js";
import { NEED_MORE, NOT_A_FRAME } from "../../../protocols/protocol.js";

/** The unit and the CRC. */
const AROUND_PDU = 3;

function measure(bytes: Uint8Array, start: number, end: number, pduLength: number): number {
  const available = end - start;
  if (pduLength !== LENGTH_UNKNOWN) {
    if (pduLength <= 0) return pduLength;
    const length = pduLength + AROUND_PDU;
    if (length > RTU_BYTES_MAX) return NOT_A_FRAME;
    if (length > available) return NEED_MORE;
    if (crc16Modbus(bytes, start, start + length) === 0) return length;
    if (!mayRunLonger(bytes[start + 1])) return NOT_A_FRAME;
  }
  return available <= RTU_BYTES_MAX && crc16Modbus(bytes, start, end) === 0 ? available : NOT_A_FRAME;
}

/** The length of the good request at `start`, NEED_MORE or NOT_A_FRAME. The line has paused at `end`. */
export function measureRequest(bytes: Uint8Array, start: number, end: number): number {
  return end - start < RTU_BYTES_MIN ? NEED_MORE : measure(bytes, start, end, requestPduLength(bytes, start + 1, end));
}

export function measureReply(bytes: Uint8Array, start: number, end: number): number {
  if (end - start < RTU_BYTES_MIN) return NEED_MORE;
  const pduLength = replyPduLength(bytes, start + 1, end);
  // As a request, such a frame has been tried already.
  return pduLength === LENGTH_UNKNOWN ? NOT_A_FRAME : measure(bytes, start, end, pduLength);
}

/** Whether the span is as long as the request that it begins like. That is quick to tell; its CRC is not. */
export function fitsRequest(bytes: Uint8Array, start: number, end: number): boolean {
  return requestPduLength(bytes, start + 1, end) + AROUND_PDU === end - start;
}
