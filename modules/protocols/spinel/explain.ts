/** The fields and the summary of a Spinel frame with a numbered instruction: formats 97 and 65. */
import { encodeHex, hexOf } from "../../bytes/hex.js";
import { dataSummary, mismatchSummary, parseRequestWith } from "../codec-support.js";
import { ANSWER, type BusProtocol, type DecodedFrame } from "../protocol.js";
import { BROADCAST_ADDRESS, INSTRUCTION_MIN, UNIVERSAL_ADDRESS, UNSOLICITED_ACK_MIN } from "./instructions.js";

export interface SpinelFrame {
  readonly address: number;
  readonly signature: number;
  /** An instruction (10 to FF) in a request, an acknowledge code (00 to 0F) in a reply. */
  readonly code: number;
  readonly data: Uint8Array;
}

const ACK_NAMES: Readonly<Record<number, string | undefined>> = Object.freeze({
  0x00: "done",
  0x01: "unspecified error",
  0x02: "unknown instruction",
  0x03: "bad data",
  0x04: "refused",
  0x05: "device fault",
  0x06: "no data yet",
  0x0c: "limit reached or input changed",
  0x0d: "inputs changed",
  0x0e: "periodic measurement",
  0x0f: "alarm or notice",
});

/** Only the system instructions: the others depend on the device. */
const INSTRUCTION_NAMES: Readonly<Record<number, string | undefined>> = Object.freeze({
  0x8f: "restore defaults",
  0xe0: "set address and speed",
  0xe1: "set status",
  0xe2: "write user data",
  0xe3: "reset",
  0xe4: "enable configuration",
  0xe5: "set timeout",
  0xeb: "set address by serial number",
  0xed: "switch protocol",
  0xee: "set checksum checking",
  0xf0: "read address and speed",
  0xf1: "read status",
  0xf2: "read user data",
  0xf3: "identify",
  0xf4: "read error count",
  0xf5: "read timeout",
  0xfa: "read factory data",
  0xfe: "read checksum checking",
});

export function ackName(ack: number): string {
  return ACK_NAMES[ack] ?? (ack >= UNSOLICITED_ACK_MIN ? "event" : "unknown error");
}

export function deviceLabel(address: number): string {
  if (address === BROADCAST_ADDRESS) return "all devices";
  return address === UNIVERSAL_ADDRESS ? "any device" : `device ${hexOf(address)}h`;
}

export function ackLabel(ack: number): string {
  return `${ack >= UNSOLICITED_ACK_MIN ? "unsolicited " : ""}ACK ${hexOf(ack)} (${ackName(ack)})`;
}

/** `Codec.decode`, by a format's own `parse` and `match`. */
export function explainFrame(
  parse: (frame: Uint8Array) => SpinelFrame,
  match: BusProtocol["match"],
  frame: Uint8Array,
  requestFrame?: Uint8Array,
): DecodedFrame {
  const { address, signature, code, data } = parse(frame);
  const request = requestFrame && parseRequestWith(parse, requestFrame);
  const answersRequest = requestFrame && match(requestFrame, requestFrame.length, frame, 0, frame.length) === ANSWER;
  const common = { address, signature, data: encodeHex(data), ...(request && { answersRequest }) };
  const tail = dataSummary(data) + mismatchSummary(answersRequest);
  if (code >= INSTRUCTION_MIN) {
    const name = INSTRUCTION_NAMES[code];
    return {
      fields: { direction: "request", ...common, instruction: code, ...(name && { instructionName: name }) },
      summary: `${deviceLabel(address)}: instruction ${hexOf(code)}${name ? ` (${name})` : ""}${tail}`,
    };
  }
  return {
    fields: {
      direction: "reply",
      ...common,
      ack: code,
      ackName: ackName(code),
      unsolicited: code >= UNSOLICITED_ACK_MIN,
      ...(request && answersRequest && { instruction: request.code }),
    },
    summary: `${deviceLabel(address)}: ${ackLabel(code)}${tail}`,
  };
}
