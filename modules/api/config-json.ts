/** A config as JSON, a few devices or map entries at a time. */
import { encodeUtf8 } from "../bytes/text.js";
import type { OwnMapConfig } from "../listeners/virtual-map/config.js";
import type { Turns } from "../system/turns.js";
import type { Config } from "./config.js";
import { Streamed, streamedJson, streamedObject } from "./json-pieces.js";

/** Each piece's view and buffer take 160 bytes more. */
const PIECE_CHARS_MIN = 1024;

function streamedMap({ unit, entries }: OwnMapConfig): Streamed {
  return streamedObject({ unit, entries: new Streamed("[]", entries.keys.keys(), entries.entryAt.bind(entries)) });
}

/** Stand-ins for the sections that can be long. */
export function streamedSections({ buses, listeners, devices, virtualMap }: Config): Record<string, Streamed> {
  return {
    buses: streamedObject(buses),
    listeners: new Streamed("[]", listeners),
    devices: streamedObject(devices),
    virtualMap: streamedObject({ ...virtualMap, maps: new Streamed("[]", virtualMap.maps, streamedMap) }),
  };
}

/** The stored record, as UTF-8. */
export function* encodeRecord(replaces: string | undefined, config: Config): Turns<Uint8Array[]> {
  const { pieces } = streamedJson({ replaces, config: streamedObject({ ...config, ...streamedSections(config) }) });
  const encoded = [];
  for (let text = ""; ; yield 0) {
    const { done, value } = pieces.next();
    if (!done && (text += value as string).length < PIECE_CHARS_MIN) continue;
    encoded.push(encodeUtf8(text));
    if (done) return encoded;
    text = "";
  }
}
