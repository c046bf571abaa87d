import type { CopyBytes } from "../../platform.js";
import { findDelimiterEnd, NOT_FOUND } from "./delimiter.js";

export interface PacketSink {
  onPacket(bytes: Uint8Array, start: number, end: number): void;
}

/** Gathers bytes from the bus into packets that end at a length or a delimiter. Its owner ends one at a gap. */
export class Packer {
  length = 0;
  readonly #bytes: Uint8Array;
  readonly #delimiter: Uint8Array | undefined;
  readonly #copy: CopyBytes;

  constructor(packetBytes: number, delimiter: Uint8Array | undefined, copy: CopyBytes) {
    this.#bytes = new Uint8Array(packetBytes);
    this.#delimiter = delimiter;
    this.#copy = copy;
  }

  add(source: Uint8Array, start: number, end: number, sink: PacketSink): void {
    const bytes = this.#bytes;
    while (start < end) {
      const before = this.length;
      let length = Math.min(bytes.length, before + end - start);
      this.#copy(bytes, before, source, start, start + length - before);
      const cut =
        this.#delimiter === undefined ? NOT_FOUND : findDelimiterEnd(this.#delimiter, bytes, 0, before, length);
      if (cut !== NOT_FOUND) length = cut;
      start += length - before;
      this.length = length;
      if (cut !== NOT_FOUND || length === bytes.length) this.flush(sink);
    }
  }

  flush(sink: PacketSink): void {
    const length = this.length;
    this.length = 0;
    if (length > 0) sink.onPacket(this.#bytes, 0, length);
  }
}
