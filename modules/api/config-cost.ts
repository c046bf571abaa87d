/** The heap that the parts of a config take on a board, rounded up from `npm run bench -- ramBytes --profile`. */
import { isSameDevice } from "../devices/config.js";
import type { Config } from "./config.js";

const BUS_BYTES = 11 * 1024;
const LISTENER_BYTES = 2 * 1024;
const BROKER_BYTES = 5 * 1024;
const DEVICE_BYTES = 800;
/** A register's value, its row among the points, and its entry in the compiled map. */
const REGISTER_BYTES = 16;
const NEW_MAP_REGISTER_BYTES = 100;

function deviceGrowth(current: Config, next: Config): number {
  const maps = new Set(Object.values(current.devices).map(({ registers }) => registers));
  let bytes = 0;
  for (const id of Object.keys(next.devices)) {
    const device = next.devices[id];
    if (Object.hasOwn(current.devices, id) && isSameDevice(current.devices[id], device)) continue;
    bytes += DEVICE_BYTES;
    const { registers } = device;
    if (typeof registers !== "string") continue;
    const count = registers.replace(/[^\n]+/g, "").length;
    bytes += count * (maps.has(registers) ? REGISTER_BYTES : NEW_MAP_REGISTER_BYTES);
    maps.add(registers);
  }
  return bytes;
}

/** What putting `next` in force adds. A device is made before the one that it replaces goes; other parts, after. */
export function heapGrowthOf(current: Config, next: Config): number {
  const fixedCost = ({ buses, listeners, mqtt, lorawan }: Config): number =>
    Object.keys(buses).length * BUS_BYTES +
    listeners.length * LISTENER_BYTES +
    (Number(mqtt?.enabled === true) + Number(lorawan !== undefined)) * BROKER_BYTES;
  return Math.max(0, fixedCost(next) - fixedCost(current)) + deviceGrowth(current, next);
}
