/** The heap that the parts of a config take on a board, rounded up from `npm run bench -- ramBytes --profile`. */
import { isSameDevice } from "../devices/config.js";
import { Fields } from "../system/fields.js";
import { sameJson } from "../system/same-json.js";
import type { Config } from "./config.js";

const BUS_BYTES = 11 * 1024;
const LISTENER_BYTES = 2 * 1024;
const BROKER_BYTES = 5 * 1024;
const DEVICE_BYTES = 700;
/** In the text that is stored. */
const DEVICE_CHARS = 130;
/** The work of reading or applying a config, and its sections other than the devices. */
const WORK_BYTES = 10 * 1024;
const MAP_READING_BYTES = 8 * 1024;
const MAP_READING_BYTES_PER_CHAR = 5;
const COPY_BYTES_PER_CHAR = 2;
/** A register's value, its row among the points, and its entry in the compiled map. */
const REGISTER_BYTES = 16;
const NEW_MAP_REGISTER_BYTES = 100;

function deviceGrowth(current: Config, next: Config): number {
  const maps = new Set(Object.values(current.devices).map(({ registers }) => registers));
  let bytes = 0;
  for (const id of Object.keys(next.devices)) {
    const device = next.devices[id];
    const { registers } = device;
    bytes += DEVICE_CHARS + (typeof registers === "string" ? registers.length : 0);
    const old = current.devices[id];
    if (old === device || (old && isSameDevice(old, device))) continue;
    bytes += DEVICE_BYTES;
    if (typeof registers !== "string") continue;
    const count = registers.replace(/[^\n]+/g, "").length;
    bytes += count * (maps.has(registers) ? REGISTER_BYTES : NEW_MAP_REGISTER_BYTES);
    maps.add(registers);
  }
  return bytes;
}

/**
 * Puts the devices in force in place of their copies in a request's body, which frees those and spares reading them.
 * Returns what reading the rest takes.
 */
export function shareUnchangedDevices(body: unknown, current: Config): number {
  const fields = new Fields(body);
  const devices = fields.raw("devices") as Record<string, Readonly<Record<string, unknown>> | null> | undefined;
  let copyChars = JSON.stringify(fields.raw("virtualMap") ?? 0).length;
  let mapBytes = 0;
  for (const id of typeof devices === "object" ? Object.keys(devices) : []) {
    const entries = devices as NonNullable<typeof devices>;
    if (Object.hasOwn(current.devices, id) && sameJson(entries[id], current.devices[id])) {
      entries[id] = current.devices[id];
      continue;
    }
    const { length } = JSON.stringify(entries[id]);
    copyChars += Math.max(length, DEVICE_CHARS);
    if (entries[id]?.registers) mapBytes = Math.max(mapBytes, MAP_READING_BYTES + MAP_READING_BYTES_PER_CHAR * length);
  }
  return WORK_BYTES + COPY_BYTES_PER_CHAR * copyChars + mapBytes;
}

/** What putting `next` in force and storing it adds. A device is made before the one that it replaces goes. */
export function heapGrowthOf(current: Config, next: Config): number {
  const fixedCost = ({ buses, listeners, mqtt, lorawan }: Config): number =>
    Object.keys(buses).length * BUS_BYTES +
    listeners.length * LISTENER_BYTES +
    (Number(mqtt?.enabled === true) + Number(lorawan !== undefined)) * BROKER_BYTES;
  return WORK_BYTES / 2 + Math.max(0, fixedCost(next) - fixedCost(current)) + deviceGrowth(current, next);
}
