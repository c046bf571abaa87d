/** Bytes to a record and readings. A payload that does not fit throws, and so yields no reading at all. */
import { encodeHex, hexOf } from "../../bytes/hex.js";
import { decodeLatin1, decodeUtf8 } from "../../bytes/text.js";
import { Refusal } from "../../system/errors.js";
import { atOnce, type Turns } from "../../system/turns.js";
import { BYTES_LEFT, isFieldList } from "./fields.js";
import type { BitmapField, Cursor, Field, ListField, Meaning, NumberField, Reading, TextField } from "./fields.js";
import type { Value, Values, Wire } from "./fields.js";
import { readBinary, valueOf, whyInvalid } from "./numbers.js";

/** A payload that does not fit its table. */
export class Misfit extends Refusal {
  constructor(message: string) {
    super(message, 502);
  }
}

export interface Decoded {
  /** A null `x` comes with `xReason` and `xRaw`. */
  readonly result: Values;
  readonly readings: Reading[];
}

export { atOnce, type Turns };

const NUMBER_CHARS_MAX = 32;
const FIELDS_PER_TURN = 14;

class Decoder implements Cursor {
  readonly bytes: Uint8Array;
  readonly args: Values;
  readonly readings: Reading[] = [];
  at = 0;
  end: number;
  /** The place in the innermost list, from 1. */
  #place = 0;
  /** Fields decoded in this turn. */
  work = 0;
  readonly #outer: Values[] = [];

  constructor(bytes: Uint8Array, args: Values) {
    this.bytes = bytes;
    this.end = bytes.length;
    this.args = args;
  }

  take(count: number, name: string): number {
    if (this.at + count > this.end) throw new Misfit(`the data ends before ${name}`);
    return (this.at += count) - count;
  }

  number(wire: Wire, name: string): number {
    const { form, size } = wire;
    if (form !== "decimal" && form !== "hex-digits") return readBinary(wire, this.bytes, this.take(size, name));
    const ahead = decodeLatin1(this.bytes, this.at, Math.min(this.end, this.at + (size || NUMBER_CHARS_MAX)));
    const found = (form === "decimal" ? /^ *[-+]?\d+(\.\d+)?(e[-+]?\d+)?/i : /^[0-9a-f]+/i).exec(ahead)?.[0];
    if (found === undefined || found.length < size) throw new Misfit(`${name} is not a number`);
    this.at += found.length;
    return form === "decimal" ? Number(found) + 0 : parseInt(found, 16);
  }

  *fields(fields: readonly Field[], record: Values, from = 0): Turns {
    for (let at = from; at < fields.length; at++) {
      if (this.work++ >= FIELDS_PER_TURN) yield (this.work = 0);
      const field = fields[at];
      if (field.type === "number") this.#meaning(field, this.number(field.wire, field.name), record);
      else yield* this.#field(field, record) ?? [];
    }
  }

  /** Decodes a simple field, or returns the work of one that holds others. */
  #field(field: Exclude<Field, NumberField>, record: Values): Turns | undefined {
    switch (field.type) {
      case "bits": {
        const whole = this.number(field.wire, field.name ?? field.parts[0].name);
        if (field.name) record[field.name] = whole;
        for (const part of field.parts) this.#meaning(part, (whole >>> part.shift) % 2 ** part.width, record);
        this.work += field.parts.length >> 1;
        break;
      }
      case "text":
      case "hex":
        this.#keep(field, this.#text(field), record);
        break;
      case "constant":
        for (const byte of field.bytes) {
          const found = this.bytes[this.take(1, "its fixed bytes")];
          if (found !== byte) throw new Misfit(`the data has ${hexOf(found)} where ${hexOf(byte)} belongs`);
        }
        break;
      case "skip":
        this.take(field.size ?? this.end - this.at, "its spare bytes");
        break;
      case "bitmap":
        this.#bitmap(field, record);
        break;
      case "custom":
        if (!field.decode) throw new Misfit(`${field.name} cannot be decoded`);
        this.#keep(field, field.decode(this, record), record);
        break;
      case "list":
        return this.#list(field, record);
      case "optional":
        return this.at < this.end ? this.fields(field.fields, record) : undefined;
      case "sized":
        return this.#sized(field.wire, field.fields, record);
      case "tagged":
        return this.#tagged(field.tags, record);
      case "variant": {
        const key = field.on === BYTES_LEFT ? this.end - this.at : this.#lookUp(field.on, record);
        const chosen = field.cases.find((entry) => entry[0] === key)?.[1] ?? field.otherwise;
        if (chosen) return this.fields(chosen, record);
        throw new Misfit(`no layout is known for ${field.on === BYTES_LEFT ? `${key} bytes` : `${field.on} ${key}`}`);
      }
    }
    return undefined;
  }

  #meaning(field: Meaning & { name: string }, raw: number, record: Values): void {
    let reason = whyInvalid(raw, field, record);
    const value = reason === undefined ? valueOf(raw, field) : undefined;
    if (value === undefined) {
      reason ??= "unknown code";
      record[`${field.name}Reason`] = reason;
      record[`${field.name}Raw`] = Number.isFinite(raw) ? raw : null;
    }
    this.#keep(field, value ?? null, record, reason);
  }

  #keep(field: { name: string; point?: string }, value: Value, record: Values, reason?: string): void {
    record[field.name] = value;
    if (field.point === undefined || value === undefined) return;
    this.readings.push({ name: this.#pointName(field.point, record), value: value as Reading["value"], reason });
  }

  #pointName(pattern: string, record: Values): string {
    const open = pattern.indexOf("{");
    if (open < 0) return pattern;
    const close = pattern.indexOf("}");
    const key = pattern.slice(open + 1, close);
    const filling = key === "#" ? this.#place : this.#lookUp(key, record);
    return this.#pointName(pattern.slice(0, open) + filling + pattern.slice(close + 1), record);
  }

  #lookUp(name: string, record: Values): Value {
    let value = record[name];
    for (let at = this.#outer.length - 1; value === undefined && at >= 0; at--) value = this.#outer[at][name];
    return value === undefined ? this.args[name] : value;
  }

  #text(field: TextField): string {
    const stop = field.until === undefined ? -1 : this.bytes.indexOf(field.until.charCodeAt(0), this.at);
    const size = field.size ?? (stop < 0 ? this.end : Math.min(stop, this.end)) - this.at;
    const start = this.take(size, field.name);
    if (field.type === "hex") return encodeHex(this.bytes, start, this.at);
    const text = decodeUtf8(this.bytes, start, this.at) ?? decodeLatin1(this.bytes, start, this.at);
    return field.untrimmed ? text : text.replaceAll("\0", " ").trim();
  }

  #bitmap(field: BitmapField, record: Values): void {
    const size = field.size ?? Math.max(1, this.end - this.at);
    const start = this.take(size, field.name);
    const around = field.point?.split("{#}");
    const set: number[] = [];
    for (let at = 0; at < size; at++) {
      const byte = this.bytes[start + (field.order === "big" ? size - 1 - at : at)];
      for (let bit = 0; bit < 8 && (byte !== 0 || around); bit++) {
        const item = 8 * at + bit + field.first;
        if (item > (field.max ?? Infinity)) break;
        const value = (byte & (1 << bit)) !== 0;
        if (value) set.push(item);
        if (around) this.readings.push({ name: around[0] + item + around[1], value });
      }
    }
    record[field.name] = set;
    this.work += around ? size : size >> 2;
  }

  *#list(field: ListField, record: Values): Turns {
    const { of, count, name } = field;
    const fields = isFieldList(of) ? of : [of];
    const given = typeof count === "string" ? this.#lookUp(count, record) : count;
    const wanted = typeof count === "object" ? this.number(count, name) : (given as number | undefined);
    const items: Value[] = [];
    const outerPlace = this.#place;
    this.#outer.push(record);
    while (wanted === undefined ? this.at < this.end : items.length < wanted) {
      const before = this.at;
      const item: Values = {};
      this.#place = items.length + 1;
      yield* this.fields(fields, item);
      if (this.at === before) throw new Misfit(`${name} has a part that is not known, at byte ${before}`);
      items.push(fields === of ? item : item[(of as { name: string }).name]);
    }
    this.#outer.pop();
    this.#place = outerPlace;
    if (items.length < (field.min ?? 0)) throw new Misfit(`the data ends before ${name}`);
    record[name] = items;
  }

  *#sized(wire: Wire, fields: readonly Field[], record: Values): Turns {
    const size = this.number(wire, "a length");
    const outerEnd = this.end;
    this.at = this.take(size, `the ${size} bytes that it announces`);
    this.end = this.at + size;
    yield* this.fields(fields, record);
    this.at = this.end;
    this.end = outerEnd;
  }

  *#tagged(tags: readonly (readonly [number, ...Field[]])[], record: Values): Turns {
    const seen: number[] = [];
    while (this.at < this.end) {
      const id = this.bytes[this.at];
      const tag = tags.find((entry) => entry[0] === id);
      if (!tag || seen.includes(id)) return;
      seen.push(id);
      this.at++;
      yield* this.fields(tag as readonly Field[], record, 1);
    }
  }
}

/** `args` are those of the request that `bytes` answers. Bytes left over are a misfit: end with `skip()` to allow them. */
export function* decodeInTurns(fields: readonly Field[], bytes: Uint8Array, args: Values = {}): Turns<Decoded> {
  const decoder = new Decoder(bytes, args);
  const result: Values = {};
  yield* decoder.fields(fields, result);
  if (decoder.at < bytes.length) {
    throw new Misfit(`the data has ${bytes.length} bytes, where ${decoder.at} were expected`);
  }
  // Reporting and hooks come next, and need room of their own.
  if (decoder.work > FIELDS_PER_TURN / 2) yield 0;
  return { result, readings: decoder.readings };
}

export function decodeFields(fields: readonly Field[], bytes: Uint8Array, args?: Values): Decoded {
  return atOnce(decodeInTurns(fields, bytes, args));
}
