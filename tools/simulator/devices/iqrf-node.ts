/** An IQRF node, and the shape of its peripherals. Written from the documents, apart from the firmware's tables. */

export const ERROR_FAIL = 1;
export const ERROR_PCMD = 2;
export const ERROR_PNUM = 3;
export const ERROR_DATA_LEN = 5;
export const ERROR_DATA = 6;
export const ERROR_HWPID = 7;
export const ERROR_NADR = 8;

export const FRC_NOT_IMPLEMENTED = 1;
export const FRC_ERROR = 2;
export const SLEEP_UNIT_MS = 2097;

/** The response's data, or its error code. */
export type Outcome = number[] | number;
export type Source = number | ((nowMs: number) => number);

export interface Peripheral {
  readonly pnums: readonly number[];
  handle(pnum: number, pcmd: number, data: Uint8Array, nowMs: number): Outcome;
  /** Undefined if the FRC is not this peripheral's. */
  frc?(command: number, userData: Uint8Array, node: IqrfNode, nowMs: number): number | undefined;
}

export interface NodeOptions {
  /** Left out: it is not bonded. */
  readonly address?: number;
  readonly hwpid?: number;
  readonly hwpidVersion?: number;
  readonly mid?: number;
  readonly ibk?: readonly number[];
  readonly hops?: number;
}

export function sample(source: Source, nowMs: number): number {
  return typeof source === "number" ? source : source(nowMs);
}

export function littleEndian(value: number, size: number): number[] {
  return Array.from({ length: size }, (_, at) => (value >> (8 * at)) & 0xff);
}

export function bitmapOf(numbers: readonly number[], size: number): number[] {
  const bytes = new Array<number>(size).fill(0);
  for (const number of numbers) bytes[number >> 3] |= 1 << (number & 7);
  return bytes;
}

export function numbersIn(bitmap: Uint8Array): number[] {
  return Array.from({ length: 8 * bitmap.length }, (_, at) => at).filter((at) => bitmap[at >> 3] & (1 << (at & 7)));
}

export function enumerationOf(dpaVersion: number, pnums: readonly number[], hwpid: number, version: number): number[] {
  const own = pnums.filter((pnum) => pnum >= 0x20).map((pnum) => pnum - 0x20);
  return [
    ...littleEndian(dpaVersion, 2),
    own.length,
    ...bitmapOf(
      pnums.filter((pnum) => pnum < 0x20),
      4,
    ),
    ...littleEndian(hwpid, 2),
    ...littleEndian(version, 2),
    1,
    ...bitmapOf(own, own.length > 0 ? (Math.max(...own) >> 3) + 1 : 0),
  ];
}

/** MID, OS 4.03 on a D-series transceiver, its build, RSSI, supply, flags and slot limits, and the key. */
export function osInfoOf(mid: number, ibk: readonly number[]): number[] {
  return [...littleEndian(mid, 4), 0x43, 0x24, 0xc8, 0x08, 0x40, 0x28, 0x00, 0x31, ...ibk];
}

export class IqrfNode {
  address: number | undefined;
  peripherals: Peripheral[];
  hops: number;
  powered = true;
  /** While true, an unbonded node answers the coordinator's bonding. */
  buttonPressed = false;
  asleepUntilMs = -Infinity;
  readonly hwpid: number;
  readonly hwpidVersion: number;
  readonly mid: number;
  readonly ibk: readonly number[];

  constructor(options: NodeOptions, ...peripherals: Peripheral[]) {
    this.address = options.address;
    this.hwpid = options.hwpid ?? 0x0002;
    this.hwpidVersion = options.hwpidVersion ?? 0;
    this.mid = options.mid ?? 0x81100000 + (options.address ?? 0);
    this.ibk = options.ibk ?? new Array<number>(16).fill(0x5a);
    this.hops = options.hops ?? 1;
    this.peripherals = peripherals;
  }

  hears(nowMs: number): boolean {
    return this.powered && nowMs >= this.asleepUntilMs;
  }

  handle(pnum: number, pcmd: number, hwpid: number, data: Uint8Array, dpaVersion: number, nowMs: number): Outcome {
    if (pnum === 0xff && pcmd === 0x3f) {
      const pnums = [1, 2, ...this.peripherals.flatMap((peripheral) => peripheral.pnums)];
      return enumerationOf(dpaVersion, pnums, this.hwpid, this.hwpidVersion);
    }
    if (hwpid !== 0xffff && hwpid !== this.hwpid) return ERROR_HWPID;
    if (pnum === 2 && pcmd === 0) return osInfoOf(this.mid, this.ibk);
    if (pnum === 1 && pcmd === 1) {
      this.address = undefined;
      return [];
    }
    const peripheral = this.peripherals.find(({ pnums }) => pnums.includes(pnum));
    return peripheral?.handle(pnum, pcmd, data, nowMs) ?? ERROR_PNUM;
  }

  frc(command: number, userData: Uint8Array, nowMs: number): number {
    const results = this.peripherals.map((peripheral) => peripheral.frc?.(command, userData, this, nowMs));
    return results.find((result) => result !== undefined) ?? FRC_NOT_IMPLEMENTED;
  }
}
