/** A DPA message as fields and one line. */
import { encodeHex, hexOf } from "../../bytes/hex.js";
import { counted, dataSummary, mismatchSummary, parseRequestWith } from "../codec-support.js";
import type { DecodedFrame } from "../protocol.js";
import { codeName, codeText, commandName, holdsSecret } from "./commands.js";
import { belongsTo, BROADCAST, isLocal, parseDpaMessage, SLOT_UNIT_MS, type DpaMessage } from "./message.js";
import { messageIn } from "./uart.js";

export function parseDpa(bytes: Uint8Array): DpaMessage {
  return parseDpaMessage(messageIn(bytes));
}

function whoIs(address: number): string {
  return isLocal(address) ? "coordinator" : address === BROADCAST ? "all nodes" : `node ${address}`;
}

/** Summaries reach logs and the monitor, so they leave keys out. */
function detailsOf({ kind, command, code, data }: DpaMessage): string {
  if (kind === "confirmation") return `, confirmed for ${counted(data[0], "hop")} out and ${data[2]} back`;
  const outcome = kind === "request" ? "" : `, ${code === 0 ? "done" : codeText(code)}`;
  return `${kind === "asynchronous" ? ", unasked" : ""}${outcome}${holdsSecret(command) ? "" : dataSummary(data)}`;
}

export function explainDpa(message: DpaMessage, request?: DpaMessage): DecodedFrame {
  const { kind, address, command, hwpid, code, dpaValue, data } = message;
  const answersRequest = request && kind !== "asynchronous" ? belongsTo(message, request) : undefined;
  const common = {
    direction: kind === "request" ? "request" : "reply",
    kind,
    address,
    pnum: command >> 8,
    pcmd: command & 0xff,
    command: commandName(command),
    hwpid: hexOf(hwpid, 4),
    ...(answersRequest === undefined ? undefined : { answersRequest }),
  };
  const summary = `${whoIs(address)}: ${common.command}${detailsOf(message)}${mismatchSummary(answersRequest)}`;
  if (kind === "request") return { summary, fields: { ...common, data: encodeHex(data) } };
  if (kind === "confirmation") {
    const route = { hops: data[0], timeslotMs: data[1] * SLOT_UNIT_MS, responseHops: data[2] };
    return { summary, fields: { ...common, dpaValue, ...route } };
  }
  return { summary, fields: { ...common, code, status: codeName(code), dpaValue, data: encodeHex(data) } };
}

export function decodeDpa(frame: Uint8Array, request?: Uint8Array): DecodedFrame {
  return explainDpa(parseDpa(frame), request && parseRequestWith(parseDpa, request));
}
