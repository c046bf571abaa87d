/**
 * A signed image is this header, then the firmware. The signature covers the header, and the header holds the
 * firmware's length and digest, so who made it and what it is for are known before any of it is written.
 */
import { decodeLatin1, encodeLatin1 } from "../../bytes/text.js";
import { Refusal } from "../errors.js";
import { isVersion } from "./version.js";

const MAGIC = "F485IMG";
const FORMAT = 1;
const FORMAT_AT = 7;
const BOARD_AT = 8;
const VERSION_AT = 40;
const LENGTH_AT = 72;
const DIGEST_AT = 76;
const TEXT_BYTES = 32;
/** The signature, R and S, follows the bytes that it signs. */
export const SIGNED_BYTES = 108;
export const HEADER_BYTES = 172;

export interface ImageHeader {
  readonly board: string;
  readonly version: string;
  readonly lengthBytes: number;
  /** SHA-256 of the firmware. */
  readonly digest: Uint8Array;
}

function checkHeader({ board, version, lengthBytes }: ImageHeader): void {
  if (board.length > TEXT_BYTES || !/^[\w.-]+$/.test(board)) {
    throw new Refusal(`the image's board must be a name of up to ${TEXT_BYTES} letters, digits, dots and dashes`);
  }
  if (version.length > TEXT_BYTES || !isVersion(version)) {
    throw new Refusal(`the image's version must be like 1.4.0 or 1.4.0-rc.2, in up to ${TEXT_BYTES} characters`);
  }
  if (lengthBytes === 0) throw new Refusal("the image holds no firmware");
}

function textAt(bytes: Uint8Array, start: number): string {
  let end = start + TEXT_BYTES;
  while (end > start && bytes[end - 1] === 0) end--;
  return decodeLatin1(bytes, start, end);
}

export function startsLikeImage(bytes: Uint8Array): boolean {
  return decodeLatin1(bytes.subarray(0, MAGIC.length)) === MAGIC;
}

/** The part of the header that is signed. */
export function encodeHeader(header: ImageHeader): Uint8Array {
  checkHeader(header);
  const bytes = new Uint8Array(SIGNED_BYTES);
  bytes.set(encodeLatin1(MAGIC));
  bytes[FORMAT_AT] = FORMAT;
  bytes.set(encodeLatin1(header.board), BOARD_AT);
  bytes.set(encodeLatin1(header.version), VERSION_AT);
  new DataView(bytes.buffer).setUint32(LENGTH_AT, header.lengthBytes);
  bytes.set(header.digest, DIGEST_AT);
  return bytes;
}

/** Reads the start of an image. It does not check the signature. */
export function decodeHeader(bytes: Uint8Array): ImageHeader {
  if (!startsLikeImage(bytes)) throw new Refusal("this is not a signed image: make one with `ferry485 sign`");
  if (bytes.length < HEADER_BYTES) throw new Refusal("the image is cut short, inside its header");
  if (bytes[FORMAT_AT] !== FORMAT) {
    throw new Refusal(`the image is of format ${bytes[FORMAT_AT]}, and only format ${FORMAT} is known here`);
  }
  const header = {
    board: textAt(bytes, BOARD_AT),
    version: textAt(bytes, VERSION_AT),
    lengthBytes: new DataView(bytes.buffer, bytes.byteOffset).getUint32(LENGTH_AT),
    digest: bytes.subarray(DIGEST_AT, SIGNED_BYTES),
  };
  checkHeader(header);
  return header;
}
