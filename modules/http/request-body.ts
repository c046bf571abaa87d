/** A request's body, of a given length or chunked, a piece per turn. The socket is read only on demand. */
import { decodeLatin1, encodeLatin1 } from "../bytes/text.js";
import { Refusal } from "../system/errors.js";
import type { RoomCheck } from "../system/json-text.js";
import type { Channel } from "./channel.js";
import { HEADERS_MAX, JSON_BODY_MS, STALL_MS } from "./limits.js";
import type { RequestHead } from "./request-head.js";
import type { Upload } from "./route.js";

const LF = 0x0a;
const CHUNK_LINE_BYTES_MAX = 256;
const FIRST_BUFFER_BYTES = 512;

export class RequestBody implements Upload {
  readonly lengthBytes: number | undefined;
  isComplete: boolean;
  readonly #channel: Channel;
  #owesContinue: boolean;
  /** Of the body, or of the current chunk. */
  #leftBytes: number;
  #hasHadChunk = false;

  constructor(channel: Channel, head: RequestHead) {
    this.lengthBytes = head.bodyBytes;
    this.isComplete = head.bodyBytes === 0;
    this.#channel = channel;
    this.#owesContinue = head.expectsContinue;
    this.#leftBytes = head.bodyBytes ?? 0;
  }

  /** Infinity where that cannot be known. */
  get unreadBytes(): number {
    return this.lengthBytes === undefined && !this.isComplete ? Infinity : this.#leftBytes;
  }

  async next(): Promise<Uint8Array | undefined> {
    await this.invite();
    this.#channel.allow(STALL_MS);
    return this.nextPiece();
  }

  async readAll(bytesMax: number, requireRoom: RoomCheck): Promise<Uint8Array> {
    const checkFits = (count: number): void => {
      if (count > bytesMax) throw new Refusal(`the body exceeds ${bytesMax} bytes`, 413);
    };
    checkFits(this.lengthBytes ?? 0);
    await this.invite();
    this.#channel.allow(JSON_BODY_MS);
    let bytes = new Uint8Array(this.lengthBytes ?? FIRST_BUFFER_BYTES);
    let length = 0;
    for (let piece = await this.nextPiece(); piece; piece = await this.nextPiece()) {
      checkFits(length + piece.length);
      if (length + piece.length > bytes.length) {
        const grownBytes = Math.min(2 * length + piece.length, bytesMax);
        requireRoom(grownBytes);
        const grown = new Uint8Array(grownBytes);
        grown.set(bytes);
        bytes = grown;
      }
      bytes.set(piece, length);
      length += piece.length;
    }
    return bytes.subarray(0, length);
  }

  private async invite(): Promise<void> {
    if (!this.#owesContinue || this.isComplete) return;
    this.#owesContinue = false;
    await this.#channel.send(encodeLatin1("HTTP/1.1 100 Continue\r\n\r\n"), STALL_MS);
  }

  private async nextPiece(): Promise<Uint8Array | undefined> {
    if (!this.isComplete && this.#leftBytes === 0) await this.startChunk();
    if (this.isComplete) return undefined;
    await this.receive();
    const piece = this.#channel.take(this.#leftBytes);
    this.#leftBytes -= piece.length;
    this.isComplete = this.#leftBytes === 0 && this.lengthBytes !== undefined;
    return piece;
  }

  private async startChunk(): Promise<void> {
    if (this.#hasHadChunk && (await this.line()) !== "") throw new Refusal("a chunk is longer than its stated size");
    this.#hasHadChunk = true;
    const size = /^([0-9a-f]{1,12})[ \t]*(;|$)/i.exec(await this.line());
    if (!size) throw new Refusal("a chunk must start with its size in hex");
    this.#leftBytes = parseInt(size[1], 16);
    if (this.#leftBytes > 0) return;
    for (let trailers = 0; (await this.line()) !== ""; trailers++) {
      if (trailers === HEADERS_MAX) throw new Refusal(`the request has more than ${HEADERS_MAX} trailers`, 431);
    }
    this.isComplete = true;
  }

  private async line(): Promise<string> {
    let line = "";
    while (!line.endsWith("\n")) {
      await this.receive();
      const lineFeed = this.#channel.pending?.indexOf(LF) ?? -1;
      line += decodeLatin1(this.#channel.take(lineFeed < 0 ? Infinity : lineFeed + 1));
      if (line.length > CHUNK_LINE_BYTES_MAX) throw new Refusal(`a chunk line exceeds ${CHUNK_LINE_BYTES_MAX} bytes`);
    }
    if (line.indexOf("\r") !== line.length - 2 || line === "\n") throw new Refusal("a chunk line must end in CR LF");
    return line.slice(0, -2);
  }

  private async receive(): Promise<void> {
    if (!(await this.#channel.receive())) throw new Refusal("the connection ended before the body did");
  }
}
