import type { Readable } from "node:stream";
import { CommandError, EXIT_FAILED } from "./exit-codes.js";

/** Well above the hex of the longest frame that a bus can take. */
const LINE_CHARS_MAX = 1024 * 1024;

export interface ServerEvent {
  readonly event: string;
  readonly data: unknown;
}

function parse(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw new CommandError("an event is not JSON: is it a Ferry485 bridge?", EXIT_FAILED);
  }
}

/** The events of `GET /api/events`, each of which has one line of JSON. */
export async function* serverEvents(stream: Readable): AsyncGenerator<ServerEvent> {
  let rest = "";
  let event = "message";
  for await (const text of stream.setEncoding("utf8")) {
    const lines = (rest + text).split("\n");
    rest = lines.pop() ?? "";
    if (rest.length > LINE_CHARS_MAX) throw new CommandError("an event is longer than 1 MB", EXIT_FAILED);
    for (const line of lines) {
      if (line.startsWith("event:")) event = line.slice("event:".length).trim();
      else if (line.startsWith("data:")) yield { event, data: parse(line.slice("data:".length)) };
    }
  }
}
