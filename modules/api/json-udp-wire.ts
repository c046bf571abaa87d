/** The datagrams of json-udp. */
import { decodeLatin1, decodeUtf8, encodeUtf8 } from "../bytes/text.js";
import type { StreamedResponse, Method } from "../http/route.js";
import { Refusal } from "../system/errors.js";
import { readFields } from "../system/fields.js";

/** What one Ethernet frame carries. Fragments are lost too easily. */
export const DATAGRAM_BYTES_MAX = 1472;
const ID_CHARS_MAX = 64;

export type RequestId = number | string | null;

export interface UdpRequest {
  readonly method: Method;
  readonly path: string;
  readonly body: unknown;
  readonly token: string | undefined;
}

export interface Peer {
  readonly address: string;
  readonly port: number;
}

function fieldOf(message: unknown, name: string): unknown {
  if (typeof message !== "object" || message === null) return undefined;
  const key = Object.keys(message).find((candidate) => candidate.toLowerCase() === name);
  return key === undefined ? undefined : (message as Record<string, unknown>)[key];
}

/** Everything that a bridge sends has one of these fields, and no request has. */
export function isAnswer(message: unknown): boolean {
  return fieldOf(message, "status") !== undefined || fieldOf(message, "event") !== undefined;
}

/** As `isAnswer`, from a document's names at any depth, before it is parsed. */
export function hasNamesOfAnswer(names: ReadonlySet<string>): boolean {
  return names.has("status") || names.has("event");
}

/** Knows a bridge's own answers and events even when they are too rich to be parsed. */
export function startsLikeAnswer(datagram: Uint8Array): boolean {
  return /^\{"id":.*?,"(status|event)":/.test(decodeLatin1(datagram.subarray(0, 2 * ID_CHARS_MAX)));
}

export function isMeantAsRequest(message: unknown): boolean {
  return fieldOf(message, "path") !== undefined;
}

export function readId(message: unknown): RequestId {
  const id = fieldOf(message, "id") ?? null;
  if (id === null || (typeof id === "string" && id.length <= ID_CHARS_MAX)) return id;
  // A larger number has been rounded, and two of them could pass for one.
  if (typeof id === "number" && Math.abs(id) <= Number.MAX_SAFE_INTEGER) return id;
  throw new Refusal(`id: must be a number below 2^53, or text of at most ${ID_CHARS_MAX} characters`);
}

export function readRequest(message: unknown): UdpRequest {
  return readFields(message, "", (fields) => {
    fields.raw("id");
    return {
      method: fields.choice<Method>("method", ["GET", "PUT", "POST", "DELETE"], "GET"),
      path: fields.text("path", 512),
      body: fields.raw("body"),
      token: fields.text("token", 256, "") || undefined,
    };
  });
}

function tooLarge(): Refusal {
  return new Refusal(`too large for one datagram of ${DATAGRAM_BYTES_MAX} bytes; ask over HTTP`, 413);
}

function encodeIfFits(text: string): Uint8Array | undefined {
  const bytes = text.length > DATAGRAM_BYTES_MAX ? undefined : encodeUtf8(text);
  return bytes && bytes.length <= DATAGRAM_BYTES_MAX ? bytes : undefined;
}

function answerIfFits(id: RequestId, status: number, bodyJson: string | undefined): Uint8Array | undefined {
  return encodeIfFits(`{"id":${JSON.stringify(id)},"status":${status},"body":${bodyJson ?? "null"}}`);
}

export function encodeAnswer(id: RequestId, status: number, bodyJson: string | undefined): Uint8Array {
  return answerIfFits(id, status, bodyJson) ?? encodeRefusal(id, tooLarge());
}

export function encodeRefusal(id: RequestId, refusal: Refusal): Uint8Array {
  return encodeAnswer(id, refusal.status, JSON.stringify({ error: refusal.message }));
}

export function encodeEvent(id: RequestId, event: string, data: unknown): Uint8Array {
  return (
    encodeIfFits(JSON.stringify({ id, event, data })) ??
    encodeUtf8(JSON.stringify({ id, event, status: 413, body: { error: tooLarge().message } }))
  );
}

/** A streamed answer as JSON text, or undefined as soon as it outgrows a datagram. */
async function collectPieces(response: StreamedResponse, endTurn: () => Promise<void>): Promise<string | undefined> {
  const bytes = new Uint8Array(DATAGRAM_BYTES_MAX);
  let length = 0;
  try {
    for (;;) {
      await endTurn();
      const step = response.pieces.next();
      if (step.done) break;
      const piece = typeof step.value === "string" ? encodeIfFits(step.value) : step.value;
      if (!piece || length + piece.length > bytes.length) return undefined;
      bytes.set(piece, length);
      length += piece.length;
    }
  } finally {
    response.pieces.return?.();
  }
  const text = decodeUtf8(bytes, 0, length);
  if (text === undefined) throw new Refusal("this answer is not text; ask over HTTP", 406);
  return response.contentType.startsWith("application/json") ? text : JSON.stringify(text);
}

/** The whole answer, or else its brief form, or else a refusal. */
export async function encodeStreamed(
  id: RequestId,
  response: StreamedResponse,
  endTurn: () => Promise<void>,
): Promise<Uint8Array> {
  const { status = 200, contentType, brief } = response;
  const body = await collectPieces(response, endTurn);
  const answer = body === undefined ? undefined : answerIfFits(id, status, body);
  if (answer) return answer;
  return brief ? encodeStreamed(id, { status, contentType, pieces: brief() }, endTurn) : encodeRefusal(id, tooLarge());
}
