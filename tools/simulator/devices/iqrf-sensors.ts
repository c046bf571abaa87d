/** The IQRF standard sensor, and IQ Home's own. */
import {
  ERROR_DATA,
  ERROR_DATA_LEN,
  ERROR_FAIL,
  ERROR_PCMD,
  FRC_ERROR,
  FRC_NOT_IMPLEMENTED,
  IqrfNode,
  littleEndian,
  numbersIn,
  sample,
  SLEEP_UNIT_MS,
} from "./iqrf-node.js";
import type { NodeOptions, Outcome, Peripheral, Source } from "./iqrf-node.js";

export interface Sensor {
  readonly type: number;
  /** In the type's own steps; for a data block, its bytes. */
  count: Source | number[];
  /** Its calibration, in the same steps. */
  offset?: number;
}

const SIGNED_TYPES = [0x01, 0x04, 0x05, 0x06, 0x07, 0x15];
const CALIBRATED_TYPES = [0x01, 0x80];
const FRC_WIDTHS: Record<number, number | undefined> = { 0x10: 0, 0x90: 1, 0xe0: 2, 0xf9: 4 };

function widthOf(type: number): number {
  return type >= 0xa0 ? 4 : type >= 0x80 ? 1 : 2;
}

function countOf({ count, offset = 0 }: Sensor, nowMs: number): number {
  return Array.isArray(count) ? NaN : Math.round(sample(count, nowMs)) + offset;
}

function fitted(result: number, width: number): number {
  return result >= 4 && result < 256 ** width ? result : FRC_ERROR;
}

export class StandardSensors implements Peripheral {
  readonly pnums = [0x5e];
  sensors: Sensor[];

  constructor(sensors: Sensor[]) {
    this.sensors = sensors;
  }

  handle(_pnum: number, pcmd: number, data: Uint8Array, nowMs: number): Outcome {
    if (pcmd === 0x3e) return this.sensors.map(({ type }) => type);
    if (pcmd > 1) return ERROR_PCMD;
    if (data.length > 0 && (data.length < 4 || (data.length - 4) % 5 !== 0)) return ERROR_DATA_LEN;
    const showingOffset: Sensor[] = [];
    for (let at = 4; at < data.length; at += 5) {
      const sensor = this.sensors[data[at]];
      if (!CALIBRATED_TYPES.includes(sensor?.type)) return ERROR_DATA_LEN;
      const view = new DataView(data.slice(at + 2, at + 4).buffer);
      if (data[at + 1] === 1) showingOffset.push(sensor);
      else if (data[at + 1] === 2) sensor.offset = sensor.type === 0x01 ? view.getInt16(0, true) : view.getInt8(0);
      else return ERROR_DATA;
    }
    const chosen = (data.length === 0 ? [0] : numbersIn(data.subarray(0, 4))).flatMap((at) => this.sensors[at] ?? []);
    const bytes = chosen.flatMap((sensor) => {
      const { type, count, offset = 0 } = sensor;
      const shown = showingOffset.includes(sensor) ? offset : countOf(sensor, nowMs);
      const value = Array.isArray(count) ? [count.length, ...count] : littleEndian(shown, widthOf(type));
      return pcmd === 1 ? [type, ...value] : value;
    });
    return bytes.length > 56 ? ERROR_FAIL : bytes;
  }

  frc(command: number, userData: Uint8Array, node: IqrfNode, nowMs: number): number | undefined {
    const width = FRC_WIDTHS[command];
    const [pnum, type, index, options] = userData;
    if (pnum !== 0x5e || width === undefined) return undefined;
    const sensor = this.sensors.filter((each) => type === 0 || each.type === type)[index & 0x1f];
    const result = sensor ? frcOf(sensor.type, countOf(sensor, nowMs), width, index >> 5) : FRC_NOT_IMPLEMENTED;
    if (options & 1 && result !== FRC_NOT_IMPLEMENTED) {
      node.asleepUntilMs = nowMs + (userData[4] + 256 * userData[5]) * SLEEP_UNIT_MS;
    }
    return result;
  }
}

function frcOf(type: number, count: number, width: number, extension: number): number {
  if (width === 0) return type === 0x81 ? 2 + ((count >> extension) & 1) : FRC_NOT_IMPLEMENTED;
  if (width === 1 && type === 0x01) return fitted(Math.round(count / 8) + 44, 1);
  if (width === 1 && (type === 0x02 || type === 0x03)) return fitted(Math.round(count / 16) + 4, 1);
  if (width === 2 && type === 0xa0) return 4 + ((count >> (extension & 1 ? 15 : 0)) & 0x7fff);
  if (width !== widthOf(type) || type >= 0xc0) return FRC_NOT_IMPLEMENTED;
  if (type === 0xa4 || type === 0xa5) return count;
  return fitted(SIGNED_TYPES.includes(type) ? (count + 0x8000) & 0xffff : count + 4, width);
}

export interface IqHomeOptions {
  readonly product?: string;
  /** In °C, % and ppm; NaN is a sensor error. */
  readonly temperature?: Source;
  readonly humidity?: Source;
  readonly co2?: Source;
  readonly batteryLow?: boolean;
}

export class IqHomeSensors implements Peripheral {
  readonly pnums = [0x30, 0x3e];
  /** By type, from 1. */
  readonly sources: (Source | undefined)[];
  readonly product: string;
  batteryLow: boolean;
  lowestCo2 = 415;
  /** What each calibration asked for. */
  readonly calibrations: number[] = [];

  constructor({ product = "SN-THC-02", temperature, humidity, co2, batteryLow = false }: IqHomeOptions) {
    this.sources = [undefined, temperature, humidity, co2];
    this.product = product;
    this.batteryLow = batteryLow;
  }

  handle(pnum: number, pcmd: number, data: Uint8Array, nowMs: number): Outcome {
    if (pnum === 0x3e && pcmd === 0) {
      return [...Array.from(this.product.padEnd(12, "\0"), (character) => character.charCodeAt(0)), 1, 0, 0, 0];
    }
    if (pnum === 0x30 && pcmd === 0x0f) {
      if (data.length !== 3) return ERROR_DATA_LEN;
      if (data[0] !== 3 || this.sources[3] === undefined) return ERROR_DATA;
      this.calibrations.push(data[1] + 256 * data[2]);
      return [3, ...littleEndian(this.lowestCo2, 2)];
    }
    if (pcmd !== 0) return ERROR_PCMD;
    const entries = this.sources.flatMap((source, type) => {
      const count = source === undefined ? undefined : Math.round(sample(source, nowMs) * (type === 3 ? 1 : 16));
      return count === undefined ? [] : [type, ...littleEndian(Number.isNaN(count) ? 0x8000 : count, 2)];
    });
    return [(this.batteryLow ? 0x80 : 0) | (entries.length / 3), ...entries];
  }

  frc(command: number, userData: Uint8Array, node: IqrfNode, nowMs: number): number | undefined {
    if (command !== 0xdf && command !== 0xff) return undefined;
    const [pnum, type, low, high] = userData;
    if (high < 0x80) node.asleepUntilMs = nowMs + (low + 256 * high) * SLEEP_UNIT_MS;
    if (pnum === 0x30 && type === 0) return (this.batteryLow ? 0x80 : 0) + 3;
    const source = pnum === 0x30 ? this.sources[type] : undefined;
    if (source === undefined) return FRC_NOT_IMPLEMENTED;
    const value = sample(source, nowMs);
    if (Number.isNaN(value)) return FRC_ERROR;
    if (command === 0xdf)
      return fitted(Math.round([2 * (value + 42), 2 * (value + 2), (value - 350) / 10][type - 1]), 1);
    const count = Math.round(type === 3 ? value : 16 * value) & 0xffff;
    return count < 4 ? count + 0x8000 : count;
  }
}

export function iqHomeNode(options: NodeOptions, sensors: IqHomeSensors): IqrfNode {
  return new IqrfNode({ hwpid: 0x15af, hwpidVersion: 0x2001, ...options }, sensors);
}
