/** The map that needs no set-up. An address follows from the device's block and the point's ordinal, and nothing else. */
import { isBoolean, STARTED, type Device } from "../../devices/device.js";
import type { Devices } from "../../devices/devices.js";
import { ORDINAL_MAX, type PointTable } from "../../devices/points.js";
import type { VirtualMapConfig } from "./config.js";
import { FLOAT32, UINT16 } from "./formats.js";
import { AGE, AGE_NAME, HOLDING, HOLE, ONLINE, ONLINE_NAME, QUALITY, VACANT, VALUE } from "./layout.js";
import type { Cell, Layout, MapRow } from "./layout.js";

const BLOCK_SHIFT = 10;
/** Two registers, or a bit and its quality, for each ordinal. */
const BLOCK_SIZE = 1 << BLOCK_SHIFT;
const QUALITY_OFFSET = ORDINAL_MAX + 1;
/** In block 0, a device's online register is at its block's number, and its age this much further on. */
const AGE_OFFSET = 100;
const POINTS_PER_TURN = 16;
/** Added to an ordinal in an OrdinalIndex. */
const IS_BIT = 0x1000;
const IS_TEXT = 0x2000;

/** The ordinals of a table's points, in a form that is quick to search. Devices share it as they share the table. */
class OrdinalIndex {
  readonly keys: Uint16Array;
  filled = 0;

  constructor(points: PointTable) {
    this.keys = new Uint16Array(points.length);
  }

  fillSome(points: PointTable): void {
    for (const end = Math.min(points.length, this.filled + POINTS_PER_TURN); this.filled < end; this.filled++) {
      const point = points.at(this.filled);
      this.keys[this.filled] = point.ordinal + (isBoolean(point) ? IS_BIT : point.kind === "text" ? IS_TEXT : 0);
    }
  }
}

/** Whether a flag that the device has not reported yet may turn up at this ordinal. */
function awaitsReport({ profile: { points } }: Device, ordinal: number): boolean {
  for (let at = 0; at < points.length; at++) {
    const point = points[at];
    if (ordinal >= point.ordinal && ordinal < point.ordinal + (point.count ?? 1)) {
      return point.presence === REPORTED && (point.kind === FLAG || point.kind === SWITCH);
    }
  }
  return false;
}

// Named, because a string literal allocates each time that XS evaluates it.
const REPORTED = "reported";
const FLAG = "flag";
const SWITCH = "switch";

export class DefaultMap implements Layout {
  /** By block, up to the last that was ever given. */
  readonly #devices: (Device | undefined)[] = [undefined];
  readonly #isLowFirst: boolean;
  /** Made when a block is first read. */
  readonly #indexes = new WeakMap<PointTable, OrdinalIndex>();

  constructor({ blocks, wordOrder }: VirtualMapConfig, devices: Devices) {
    this.#isLowFirst = wordOrder === "low-first";
    for (const id of Object.keys(blocks)) this.#devices[blocks[id]] = devices.find(id);
  }

  touches(_table: number, first: number): boolean {
    return first >> BLOCK_SHIFT < this.#devices.length;
  }

  locate(table: number, address: number, cell: Cell): boolean {
    const isBit = table < HOLDING;
    if (address < BLOCK_SIZE) return this.#locateHealth(isBit, address, cell);
    const device = (cell.device = this.#devices[address >> BLOCK_SHIFT]);
    const ordinal = (isBit ? address : address >> 1) & ORDINAL_MAX;
    let index = -1;
    if (device !== undefined) {
      const { points } = device;
      let ordinals = this.#indexes.get(points);
      if (ordinals === undefined) this.#indexes.set(points, (ordinals = new OrdinalIndex(points)));
      if (ordinals.filled < points.length) {
        ordinals.fillSome(points);
        return false;
      }
      if (!isBit) index = ordinals.keys.indexOf(ordinal);
      if (index < 0) index = ordinals.keys.indexOf(ordinal + IS_BIT);
    }
    cell.index = index;
    cell.start = isBit ? address : address & ~1;
    cell.type = FLOAT32;
    cell.scale = 1;
    cell.isLowFirst = this.#isLowFirst;
    if (isBit && address & QUALITY_OFFSET) cell.holds = QUALITY;
    else if (index >= 0 || device === undefined || !device.online) cell.holds = VALUE;
    else if (device.profile.start && !(device.progress & STARTED)) cell.holds = VALUE;
    else if (isBit) cell.holds = awaitsReport(device, ordinal) ? VALUE : HOLE;
    else cell.holds = VACANT;
    return true;
  }

  *rows(): Generator<MapRow> {
    for (const [block, device] of this.#devices.entries()) {
      if (device === undefined) continue;
      yield { table: "holding", address: block, device, value: ONLINE_NAME, type: UINT16 };
      yield { table: "holding", address: AGE_OFFSET + block, device, value: AGE_NAME, type: UINT16 };
      yield { table: "coil", address: block, device, value: ONLINE_NAME };
      const { points } = device;
      const base = block * BLOCK_SIZE;
      for (let index = 0; index < points.length; index++) {
        const point = points.at(index);
        const { name: value, ordinal } = point;
        if (point.kind === "text") continue;
        const isLowFirst = this.#isLowFirst;
        yield { table: "holding", address: base + 2 * ordinal, device, value, type: FLOAT32, isLowFirst };
        if (isBoolean(point)) yield { table: "coil", address: base + ordinal, device, value };
      }
    }
  }

  #locateHealth(isBit: boolean, address: number, cell: Cell): boolean {
    const isAge = address >= AGE_OFFSET;
    cell.device = this.#devices[isAge ? address - AGE_OFFSET : address];
    cell.holds = !isAge ? ONLINE : !isBit && address < 2 * AGE_OFFSET ? AGE : HOLE;
    cell.start = address;
    cell.type = UINT16;
    cell.scale = 1;
    return true;
  }
}
