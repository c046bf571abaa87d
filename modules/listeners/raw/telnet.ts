/** Telnet's framing (RFC 854 and 855): commands among the data, each opened by IAC, which data doubles. */
import type { ByteQueue } from "../../bytes/byte-queue.js";

export const IAC = 255;
export const DONT = 254;
export const DO = 253;
export const WONT = 252;
export const WILL = 251;
export const SB = 250;
export const SE = 240;

/** Longer than any of RFC 2217's settings. The rest of a longer one, such as a client's signature, is dropped. */
const SUBNEGOTIATION_BYTES_MAX = 8;

const IN_DATA = 0;
const AFTER_IAC = 1;
const AFTER_VERB = 2;
const IN_SUBNEGOTIATION = 3;
const AFTER_INNER_IAC = 4;

export interface TelnetHandler {
  onOption(verb: number, option: number): void;
  /** `bytes[0]` is the option. Returns false to be given the same again by the next `decode`. */
  onSubnegotiation(bytes: Uint8Array, length: number): boolean;
}

export class TelnetDecoder {
  readonly #parameters = new Uint8Array(SUBNEGOTIATION_BYTES_MAX);
  #length = 0;
  #state = IN_DATA;
  #verb = 0;

  /** Moves data from `wire` to `data`, and commands to the handler, until there is no room or the handler waits. */
  decode(wire: ByteQueue, data: ByteQueue, handler: TelnetHandler): void {
    while (wire.end > 0) {
      const count = this.#state === IN_DATA ? this.takeData(wire, data) : this.takeCommandByte(wire, data, handler);
      if (count === 0) return;
      wire.drop(count);
    }
  }

  private takeData({ bytes, start, end }: ByteQueue, data: ByteQueue): number {
    const commandAt = bytes.indexOf(IAC, start);
    if (commandAt === start) {
      this.#state = AFTER_IAC;
      return 1;
    }
    const count = Math.min((commandAt >= 0 && commandAt < end ? commandAt : end) - start, data.room);
    data.append(bytes, start, start + count);
    return count;
  }

  private takeCommandByte({ bytes, start }: ByteQueue, data: ByteQueue, handler: TelnetHandler): number {
    const byte = bytes[start];
    switch (this.#state) {
      case AFTER_IAC:
        if (byte === IAC && !data.append(bytes, start, start + 1)) return 0;
        this.beginCommand(byte);
        break;
      case AFTER_VERB:
        this.#state = IN_DATA;
        handler.onOption(this.#verb, byte);
        break;
      case IN_SUBNEGOTIATION:
        if (byte === IAC) this.#state = AFTER_INNER_IAC;
        else this.keep(byte);
        break;
      default:
        if (byte === SE && !handler.onSubnegotiation(this.#parameters, this.#length)) return 0;
        // Any command but a doubled IAC ends the subnegotiation, so one that lacks its SE cannot swallow all else.
        if (byte === IAC) this.keep(byte);
        else this.beginCommand(byte);
    }
    return 1;
  }

  private beginCommand(byte: number): void {
    this.#verb = byte;
    this.#length = 0;
    if (byte === SB) this.#state = IN_SUBNEGOTIATION;
    else this.#state = byte >= WILL && byte <= DONT ? AFTER_VERB : IN_DATA;
  }

  private keep(byte: number): void {
    if (this.#length < SUBNEGOTIATION_BYTES_MAX) this.#parameters[this.#length++] = byte;
    this.#state = IN_SUBNEGOTIATION;
  }
}

/** Copies the span to the start of `target`, which must be twice as long, with each IAC doubled. Returns the length. */
export function escapeTelnet(target: Uint8Array, bytes: Uint8Array, start: number, end: number): number {
  let length = 0;
  for (let at = start; at < end; at++) {
    if ((target[length++] = bytes[at]) === IAC) target[length++] = IAC;
  }
  return length;
}
