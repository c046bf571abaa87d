/** A DPA message without its framing: NADR (2), PNUM, PCMD, HWPID (2), and in a reply a code and the DPA value. */
import { Refusal } from "../../system/errors.js";
import { requireLength } from "../codec-support.js";
import { ENUMERATE } from "./commands.js";

export const PNUM_OFFSET = 2;
export const PCMD_OFFSET = 3;
export const HWPID_OFFSET = 4;
export const CODE_OFFSET = 6;
export const REQUEST_HEADER_BYTES = 6;
export const RESPONSE_HEADER_BYTES = 8;
export const DATA_BYTES_MAX = 56;
export const REQUEST_BYTES_MAX = REQUEST_HEADER_BYTES + DATA_BYTES_MAX;
export const MESSAGE_BYTES_MAX = RESPONSE_HEADER_BYTES + DATA_BYTES_MAX;

export const CONFIRMATION_BYTES = 11;
export const CONFIRMATION_CODE = 0xff;
export const HOPS_OFFSET = 8;
export const SLOT_OFFSET = 9;
export const RESPONSE_HOPS_OFFSET = 10;
export const SLOT_UNIT_MS = 10;

/** In PCMD. */
export const RESPONSE_BIT = 0x80;
/** In the response code. */
export const ASYNCHRONOUS_BIT = 0x80;
const CODE_MASK = 0x3f;

export const COORDINATOR = 0x00;
export const NODE_MAX = 0xef;
export const LOCAL_DEVICE = 0xfc;
export const BROADCAST = 0xff;

export const ANY_HWPID = 0xffff;
export const IQ_HOME_HWPID = 0x15af;

/** An asynchronous message is one that no request asked for. */
export type MessageKind = "request" | "confirmation" | "response" | "asynchronous";

export interface DpaMessage {
  readonly kind: MessageKind;
  readonly address: number;
  /** PNUM and PCMD, without the response bit: 0x5E01. */
  readonly command: number;
  readonly hwpid: number;
  /** The response code without its flags; 0 where there is none. */
  readonly code: number;
  readonly dpaValue?: number;
  readonly data: Uint8Array;
}

export function encodeDpaRequest(
  address: number,
  command: number,
  data: ArrayLike<number> = [],
  hwpid = ANY_HWPID,
): Uint8Array {
  if (data.length > DATA_BYTES_MAX) {
    throw new Refusal(`A DPA request holds ${DATA_BYTES_MAX} bytes of data, and this one needs ${data.length}`);
  }
  const message = new Uint8Array(REQUEST_HEADER_BYTES + data.length);
  message.set([address, 0, command >> 8, command & 0xff, hwpid & 0xff, hwpid >> 8]);
  message.set(data, REQUEST_HEADER_BYTES);
  return message;
}

function kindOf(message: Uint8Array, command: number): MessageKind {
  const isFlagged = (message[CODE_OFFSET] & ASYNCHRONOUS_BIT) !== 0;
  if (message[PCMD_OFFSET] & RESPONSE_BIT) return isFlagged ? "asynchronous" : "response";
  const looksConfirmed = message.length === CONFIRMATION_BYTES && message[CODE_OFFSET] === CONFIRMATION_CODE;
  // IQ Home's FRC FF looks the same, but goes to the coordinator, which confirms nothing of its own.
  if (looksConfirmed && !isLocal(message[0])) return "confirmation";
  // A coordinator that has just started sends its enumeration without the response bit.
  return command === ENUMERATE && isFlagged && message.length > RESPONSE_HEADER_BYTES ? "asynchronous" : "request";
}

export function parseDpaMessage(message: Uint8Array): DpaMessage {
  requireLength("A DPA message", message.length, REQUEST_HEADER_BYTES, MESSAGE_BYTES_MAX);
  const command = (message[PNUM_OFFSET] << 8) | (message[PCMD_OFFSET] & ~RESPONSE_BIT);
  const kind = kindOf(message, command);
  const address = message[0];
  const hwpid = message[HWPID_OFFSET] | (message[HWPID_OFFSET + 1] << 8);
  if (kind === "request") {
    return { kind, address, command, hwpid, code: 0, data: message.subarray(REQUEST_HEADER_BYTES) };
  }
  requireLength("A DPA response", message.length, RESPONSE_HEADER_BYTES, MESSAGE_BYTES_MAX);
  const code = kind === "confirmation" ? 0 : message[CODE_OFFSET] & CODE_MASK;
  const dpaValue = message[CODE_OFFSET + 1];
  return { kind, address, command, hwpid, code, dpaValue, data: message.subarray(RESPONSE_HEADER_BYTES) };
}

/** Both addresses name the transceiver on the UART, which answers by itself and sends no confirmation. */
export function isLocal(address: number): boolean {
  return address === COORDINATOR || address === LOCAL_DEVICE;
}

/** HWPID is not compared: a response carries the node's own. */
export function belongsTo(reply: DpaMessage, request: DpaMessage): boolean {
  if (reply.kind !== "response" && reply.kind !== "confirmation") return false;
  const isSameNode = reply.address === request.address || (isLocal(reply.address) && isLocal(request.address));
  return isSameNode && reply.command === request.command;
}

/** The numbers whose bits are set, lowest bit first, counted from `first` and up to `last`. */
export function bitsSetIn(bitmap: Uint8Array, first = 0, last = Infinity): number[] {
  const numbers: number[] = [];
  for (let at = 0; at < bitmap.length; at++) {
    for (let byte = bitmap[at], number = first + 8 * at; byte !== 0 && number <= last; byte >>= 1, number++) {
      if (byte & 1) numbers.push(number);
    }
  }
  return numbers;
}

export function bitmapOf(numbers: readonly number[], sizeBytes: number, first = 0): Uint8Array {
  const bitmap = new Uint8Array(sizeBytes);
  for (let at = 0; at < numbers.length; at++) bitmap[(numbers[at] - first) >> 3] |= 1 << ((numbers[at] - first) & 7);
  return bitmap;
}
