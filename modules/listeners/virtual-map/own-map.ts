/** A map that the user has laid out. It adds 8 bytes an entry to what the config holds. */
import type { Device } from "../../devices/device.js";
import type { Devices } from "../../devices/devices.js";
import type { PointTable } from "../../devices/points.js";
import { keyOf, tableOf, widthOf, type MapEntry, type OwnMapConfig, type VirtualMapConfig } from "./config.js";
import { TYPES, UINT16, WIDTHS } from "./formats.js";
import { ADDRESSES, AGE, AGE_NAME, HOLE, ONLINE, ONLINE_NAME, TABLES, VALUE } from "./layout.js";
import type { Cell, Layout, MapRow } from "./layout.js";

/** Named, because a string literal allocates each time that XS evaluates it. */
const LOW_FIRST = "low-first";
/** In place of a point's index. */
const NOT_LOOKED_UP = -2;

export class OwnMap implements Layout {
  readonly #entries: readonly MapEntry[];
  readonly #wordOrder: string;
  readonly #devices: Device[];
  /** By device: the table that its entries' indexes were looked up in. */
  readonly #points: PointTable[];
  // By entry.
  readonly #keys: Int32Array;
  readonly #deviceAt: Uint16Array;
  readonly #indexes: Int16Array;
  /** The entry last found. Addresses are mostly asked for in order. */
  #recent = 0;

  constructor({ entries }: OwnMapConfig, { wordOrder }: VirtualMapConfig, devices: Devices) {
    const ids = [...new Set(entries.map((entry) => entry.device))];
    this.#entries = entries;
    this.#wordOrder = wordOrder;
    this.#devices = ids.map((id) => devices.get(id));
    this.#points = this.#devices.map((device) => device.points);
    this.#keys = new Int32Array(entries.map(keyOf));
    this.#deviceAt = new Uint16Array(entries.map((entry) => ids.indexOf(entry.device)));
    this.#indexes = new Int16Array(entries.length).fill(NOT_LOOKED_UP);
  }

  touches(table: number, first: number, count: number): boolean {
    const key = table * ADDRESSES + first;
    const at = this.#lastUpTo(key + count - 1);
    return at >= 0 && this.#keys[at] + widthOf(this.#entries[at]) > key;
  }

  locate(table: number, address: number, cell: Cell): boolean {
    const key = table * ADDRESSES + address;
    const keys = this.#keys;
    const recent = this.#recent;
    let at = recent + 1;
    if (keys[at] !== key) at = keys[recent] <= key && !(keys[at] < key) ? recent : this.#lastUpTo(key);
    const entry = at < 0 ? undefined : this.#entries[at];
    const type = entry?.type === undefined ? UINT16 : TYPES.indexOf(entry.type);
    this.#recent = at;
    if (entry === undefined || key >= keys[at] + WIDTHS[type]) {
      cell.holds = HOLE;
      cell.start = address;
      cell.type = UINT16;
      return true;
    }
    const { value } = entry;
    const slot = this.#deviceAt[at];
    const { points } = (cell.device = this.#devices[slot]);
    if (points !== this.#points[slot]) {
      this.#points[slot] = points;
      this.#indexes.fill(NOT_LOOKED_UP);
    }
    if (this.#indexes[at] === NOT_LOOKED_UP) this.#indexes[at] = points.indexOf(value);
    cell.index = this.#indexes[at];
    cell.holds = value === ONLINE_NAME ? ONLINE : value === AGE_NAME ? AGE : VALUE;
    cell.start = entry.address;
    cell.type = type;
    cell.scale = entry.scale ?? 1;
    cell.isLowFirst = (entry.wordOrder ?? this.#wordOrder) === LOW_FIRST;
    return true;
  }

  *rows(): Generator<MapRow> {
    for (const [at, entry] of this.#entries.entries()) {
      const { address, value, type, scale, wordOrder = this.#wordOrder } = entry;
      const row = { table: TABLES[tableOf(entry)], address, device: this.#devices[this.#deviceAt[at]], value };
      yield type ? { ...row, type: TYPES.indexOf(type), scale, isLowFirst: wordOrder === LOW_FIRST } : row;
    }
  }

  /** The last entry that starts at or before `key`, or -1. */
  #lastUpTo(key: number): number {
    const keys = this.#keys;
    let low = 0;
    for (let high = keys.length; low < high;) {
      const middle = (low + high) >> 1;
      if (keys[middle] <= key) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }
}
