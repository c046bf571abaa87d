/**
 * JSON as people save it: UTF-8 with or without a BOM, UTF-16, Windows-1252, any line ends, comments and trailing
 * commas. What cannot be read is a Refusal that names the line, the column and the cause.
 */
import { decodeLatin1, decodeUtf8, encodeUtf8 } from "../bytes/text.js";
import { Refusal } from "./errors.js";
import { JSON_DEPTH_MAX, JsonScanner, type Steps } from "./json-scanner.js";

const QUICK_BYTES_MAX = 1536;
const DECODE_BYTES_PER_STEP = 1024;
const RECODE_BYTES_PER_STEP = 128;

/** The characters of bytes 80 to 9F, where Windows-1252 differs from Latin-1. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

export function parseJsonBytes(bytes: Uint8Array): unknown {
  const steps = parseJsonInSteps(new Uint8Array(bytes));
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

export function parseJsonText(text: string): unknown {
  return parseJsonBytes(encodeUtf8(text));
}

/** As `parseJsonBytes`, for a caller that gives up the thread between steps. It may overwrite `saved`. */
export function* parseJsonInSteps(saved: Uint8Array): Steps<unknown> {
  let bytes = saved;
  if (isUtf16(bytes)) bytes = yield* utf16ToUtf8(bytes);
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) bytes = bytes.subarray(3);
  const quick = parseIfPlain(bytes);
  if (quick !== undefined) return quick;
  yield* new JsonScanner(bytes).scan();
  const text = (yield* decodeUtf8InSteps(bytes)) ?? (yield* decodeWindows1252(bytes));
  try {
    return JSON.parse(text);
  } catch {
    throw new Refusal("not valid JSON");
  }
}

/** Most requests are short and strict, and need native calls only. Undefined leaves the verdict to the scanner. */
function parseIfPlain(bytes: Uint8Array): unknown {
  const text = bytes.length <= QUICK_BYTES_MAX ? decodeUtf8(bytes) : undefined;
  if (text === undefined || text.split(/[[{]/, JSON_DEPTH_MAX + 2).length > JSON_DEPTH_MAX + 1) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    const keptEveryName = JSON.stringify(value).split(":").length === text.split(":").length;
    return keptEveryName ? value : undefined;
  } catch {
    return undefined;
  }
}

/** With no BOM, it shows by the zero half of the first character, which is ASCII in any JSON. */
function isUtf16(bytes: Uint8Array): boolean {
  return (bytes[0] >= 0xfe && bytes[1] >= 0xfe) || (bytes[0] === 0) !== (bytes[1] === 0);
}

function* utf16ToUtf8(bytes: Uint8Array): Steps<Uint8Array> {
  if (bytes.length % 2 !== 0) throw new Refusal("not valid JSON: it starts like UTF-16 but ends in half a character");
  const high = bytes[0] === 0xfe || bytes[0] === 0 ? 0 : 1;
  const pieces: Uint8Array[] = [];
  let length = 0;
  for (let at = 0; at < bytes.length;) {
    const units: number[] = [];
    const end = Math.min(at + RECODE_BYTES_PER_STEP, bytes.length);
    for (; at < end; at += 2) units.push((bytes[at + high] << 8) | bytes[at + 1 - high]);
    // A surrogate pair stays in one piece.
    if (at < bytes.length && units[units.length - 1] >> 10 === 0xd800 >> 10) {
      units.pop();
      at -= 2;
    }
    const piece = encodeUtf8(String.fromCharCode(...units));
    pieces.push(piece);
    length += piece.length;
    yield;
  }
  const utf8 = new Uint8Array(length);
  pieces.reduce((offset, piece) => (utf8.set(piece, offset), offset + piece.length), 0);
  return utf8;
}

function* decodeUtf8InSteps(bytes: Uint8Array): Steps<string | undefined> {
  const pieces: string[] = [];
  for (let start = 0; start < bytes.length;) {
    let end = Math.min(start + DECODE_BYTES_PER_STEP, bytes.length);
    for (let extra = 0; extra < 3 && (bytes[end] & 0xc0) === 0x80; extra++) end++;
    const piece = decodeUtf8(bytes, start, end);
    if (piece === undefined) return undefined;
    pieces.push(piece);
    start = end;
    yield;
  }
  return pieces.join("");
}

function* decodeWindows1252(bytes: Uint8Array): Steps<string> {
  const pieces: string[] = [];
  for (let start = 0; start < bytes.length; start += RECODE_BYTES_PER_STEP) {
    const latin1 = decodeLatin1(bytes.subarray(start, start + RECODE_BYTES_PER_STEP));
    pieces.push(latin1.replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252[char.charCodeAt(0) - 0x80]));
    yield;
  }
  return pieces.join("");
}
