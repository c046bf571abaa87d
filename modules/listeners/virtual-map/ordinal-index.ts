import { isBoolean } from "../../devices/device.js";
import type { Profile } from "../../devices/format/profile.js";
import { ORDINAL_MAX, type PointTable } from "../../devices/points.js";

const POINTS_PER_TURN = 8;

// An ordinal's entry is 0 for none, or else one of these plus the point's index.
export const IS_NUMBER = 0x100;
export const IS_BIT = 0x200;
/** Without an index: the device has yet to report this flag. */
export const AWAITS_BIT = 0x400;
export const INDEX_MASK = 0xff;

/** From a point's ordinal to its index. Devices share it as they share the table, and it is built a little at a time. */
export class OrdinalIndex {
  /** It ends with the last ordinal in use. */
  entries = new Uint16Array(ORDINAL_MAX + 1);
  isWhole = false;
  #filled = 0;
  #last = -1;

  constructor(profile: Profile) {
    for (const point of profile.points) {
      if (point.presence !== "reported" || !isBoolean(point)) continue;
      const end = point.ordinal + (point.count ?? 1);
      this.entries.fill(AWAITS_BIT, point.ordinal, end);
      this.#last = Math.max(this.#last, end - 1);
    }
  }

  fillSome(points: PointTable): void {
    for (const end = Math.min(points.length, this.#filled + POINTS_PER_TURN); this.#filled < end; this.#filled++) {
      const point = points.at(this.#filled);
      if (point.kind === "text") continue;
      this.entries[point.ordinal] = (isBoolean(point) ? IS_BIT : IS_NUMBER) + this.#filled;
      this.#last = Math.max(this.#last, point.ordinal);
    }
    this.isWhole = this.#filled === points.length;
    if (this.isWhole) this.entries = this.entries.slice(0, this.#last + 1);
  }
}
