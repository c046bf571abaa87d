import type { ApiResponse } from "../http/route.js";

/** Stands for a JSON list or object whose members are made one at a time, each in a turn of its own. */
export class Streamed {
  readonly brackets: "[]" | "{}";
  /** For an object, `[name, value]` pairs. A value may be Streamed again. In a list, undefined just ends the turn. */
  readonly members: Iterable<unknown>;

  constructor(brackets: "[]" | "{}", members: Iterable<unknown>) {
    this.brackets = brackets;
    this.members = members;
  }
}

/** Small members are joined up to this length, so that each does not cost a packet. */
const PIECE_CHARS = 400;

function* piecesOf({ brackets, members }: Streamed, lead: string): Generator<string, string> {
  let text = lead + brackets[0];
  let separator = "";
  for (const member of members) {
    const [name, value] = brackets === "{}" ? (member as [string, unknown]) : [undefined, member];
    if (member === undefined) yield "";
    if (value === undefined) continue;
    text += name === undefined ? separator : `${separator}${JSON.stringify(name)}:`;
    separator = ",";
    text = value instanceof Streamed ? yield* piecesOf(value, text) : text + JSON.stringify(value);
    if (text.length < PIECE_CHARS) continue;
    yield text;
    text = "";
  }
  return text + brackets[1];
}

function* allPiecesOf(document: Streamed): Generator<string> {
  yield yield* piecesOf(document, "");
}

export function streamedObject(members: Readonly<Record<string, unknown>>): Streamed {
  return new Streamed("{}", Object.entries(members));
}

/** An answer whose whole text never exists at once. */
export function streamedJson(members: Readonly<Record<string, unknown>>): ApiResponse {
  return { contentType: "application/json", pieces: allPiecesOf(streamedObject(members)) };
}
