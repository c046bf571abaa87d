/** The entries of a user's map. An object for each would not fit the board's memory, so they are packed. */
import { TYPES, UINT16, WIDTHS, type TypeName } from "./formats.js";
import { ADDRESSES, HOLDING, TABLES, type TableName } from "./layout.js";

export const WORD_ORDERS = Object.freeze(["high-first", "low-first"] as const);
export type WordOrder = (typeof WORD_ORDERS)[number];

/** A field that has its default is left out. */
export interface MapEntry {
  /** Left out: "holding". */
  readonly table?: TableName;
  readonly address: number;
  readonly device: string;
  readonly value: string;
  /** Left out for a bit. */
  readonly type?: TypeName;
  readonly scale?: number;
  readonly wordOrder?: WordOrder;
}

/** Orders entries by table, then address. */
export function keyOf({ table, address }: MapEntry): number {
  return (table === undefined ? HOLDING : TABLES.indexOf(table)) * ADDRESSES + address;
}

function typeOf({ type }: MapEntry): number {
  return type === undefined ? UINT16 : TYPES.indexOf(type);
}

export function widthOf(entry: MapEntry): number {
  return WIDTHS[typeOf(entry)];
}

/** As JSON it is the list of its entries. Each typed array is by entry. */
export class EntryTable {
  readonly keys: Int32Array;
  readonly types: Uint8Array;
  /** A place in WORD_ORDERS, or -1 for the section's. */
  readonly wordOrders: Int8Array;
  /** Places in `devices` and `scales`, which hold each only once. */
  readonly deviceAt: Uint16Array;
  readonly scaleAt: Uint16Array;
  readonly devices: readonly string[];
  readonly scales: readonly number[];
  /** All the values' names, run together. */
  readonly #names: string;
  readonly #nameEnds: Uint32Array;

  /** `entries` are in the order of their keys. */
  constructor(entries: readonly MapEntry[]) {
    const devices = (this.devices = [...new Set(entries.map(({ device }) => device))]);
    const scales = (this.scales = [...new Set(entries.map(({ scale = 1 }) => scale))]);
    this.keys = new Int32Array(entries.map(keyOf));
    this.types = new Uint8Array(entries.map(typeOf));
    this.wordOrders = new Int8Array(entries.map(({ wordOrder }) => WORD_ORDERS.indexOf(wordOrder as WordOrder)));
    this.deviceAt = new Uint16Array(entries.map(({ device }) => devices.indexOf(device)));
    this.scaleAt = new Uint16Array(entries.map(({ scale = 1 }) => scales.indexOf(scale)));
    this.#names = entries.map(({ value }) => value).join("");
    let end = 0;
    this.#nameEnds = new Uint32Array(entries.map(({ value }) => (end += value.length)));
  }

  nameAt(at: number): string {
    return this.#names.slice(this.#nameEnds[at - 1], this.#nameEnds[at]);
  }

  entryAt(at: number): MapEntry {
    const table = Math.floor(this.keys[at] / ADDRESSES);
    const scale = this.scales[this.scaleAt[at]];
    return {
      table: table === HOLDING ? undefined : TABLES[table],
      address: this.keys[at] % ADDRESSES,
      device: this.devices[this.deviceAt[at]],
      value: this.nameAt(at),
      type: table < HOLDING ? undefined : TYPES[this.types[at]],
      scale: scale === 1 ? undefined : scale,
      wordOrder: WORD_ORDERS[this.wordOrders[at]],
    };
  }

  toJSON(): MapEntry[] {
    return Array.from(this.keys, (_key, at) => this.entryAt(at));
  }
}
