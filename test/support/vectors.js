import { readFileSync } from "node:fs";

/** The files in test/vectors/ that hold frames of the wired protocols. */
export const WIRED_VECTOR_FILES = ["spinel", "quido", "ad4", "te485", "amtech", "comet", "umb", "umb-ascii"];

/** Bytes from hex, with or without spaces. */
export function bytesOf(hex) {
  const digits = hex.replace(/\s/g, "");
  if (!/^([0-9a-f]{2})*$/i.test(digits)) throw new Error(`not hex: ${hex}`);
  return Uint8Array.from(Buffer.from(digits, "hex"));
}

/** Bytes from text, one for each character. */
export function bytesOfText(text) {
  return Uint8Array.from(Buffer.from(text, "latin1"));
}

/** The cases of test/vectors/NAME.json, as they stand there. */
export function loadVectors(name) {
  return JSON.parse(readFileSync(new URL(`../vectors/${name}.json`, import.meta.url), "utf8")).cases;
}

/** Every wired case that has a frame, with the frames as bytes (or undefined) and the protocol named as in the API. */
export function wiredExchanges() {
  return WIRED_VECTOR_FILES.flatMap(loadVectors)
    .filter(({ request, response }) => request || response)
    .map((vector) => ({
      ...vector,
      protocol: vector.protocol === "umb-ascii2" ? "umb-ascii" : vector.protocol,
      request: vector.request ? bytesOf(vector.request) : undefined,
      response: vector.response ? bytesOf(vector.response) : undefined,
    }));
}
