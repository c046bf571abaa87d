/** An IQRF coordinator on its UART, with the radio network behind it. It frames and checks DPA by itself. */
import type { DeviceLink, DeviceModel } from "../station.js";
import {
  bitmapOf,
  enumerationOf,
  ERROR_DATA,
  ERROR_DATA_LEN,
  ERROR_FAIL,
  ERROR_NADR,
  ERROR_PNUM,
  littleEndian,
  numbersIn,
  osInfoOf,
} from "./iqrf-node.js";
import type { IqrfNode, Outcome } from "./iqrf-node.js";

const DPA_VALUE = 0x40;
const CONFIRMATION_MS = 5;
const BUTTON_WAIT_MS = 10_000;
const COORDINATOR_MID = 0x8110abcd;

function crcOf(bytes: readonly number[]): number {
  let crc = 0xff;
  for (const byte of bytes) {
    for (let bit = 0; bit < 8; bit++) crc = (crc ^ (byte >> bit)) & 1 ? (crc >> 1) ^ 0x8c : crc >> 1;
  }
  return crc;
}

export function dpaFrame(message: readonly number[]): Uint8Array {
  const stuff = (byte: number): number[] => (byte === 0x7e || byte === 0x7d ? [0x7d, byte ^ 0x20] : [byte]);
  return Uint8Array.from([0x7e, ...[...message, crcOf(message)].flatMap(stuff), 0x7e]);
}

function messageIn(frame: Uint8Array): number[] | undefined {
  if (frame[0] !== 0x7e || frame[frame.length - 1] !== 0x7e) return undefined;
  const bytes: number[] = [];
  for (let at = 1; at < frame.length - 1; at++) bytes.push(frame[at] === 0x7d ? frame[++at] ^ 0x20 : frame[at]);
  return bytes.length > 6 && bytes.pop() === crcOf(bytes) ? bytes : undefined;
}

function responseTo(request: readonly number[], hwpid: number, outcome: Outcome): Uint8Array {
  const [code, data] = typeof outcome === "number" ? [outcome, []] : [0, outcome];
  return dpaFrame([...request.slice(0, 3), request[3] | 0x80, ...littleEndian(hwpid, 2), code, DPA_VALUE, ...data]);
}

export interface CoordinatorOptions {
  /** In BCD. Default: 0x0416. */
  readonly dpaVersion?: number;
  readonly lowPower?: boolean;
  readonly discoveryMs?: number;
}

export class IqrfCoordinator implements DeviceModel {
  readonly name = "iqrf";
  /** All in radio range, bonded or not. */
  readonly nodes: IqrfNode[];
  readonly bonded: Set<number>;
  discovered: number[] = [];
  /** Requests that came while the radio was still busy, and were lost. */
  tooEarly = 0;
  resets = 0;
  /** Sees each good request, without its framing. */
  onRequest: ((message: number[]) => void) | undefined;
  readonly #options: CoordinatorOptions;
  readonly #dpaVersion: number;
  #link!: DeviceLink;
  #busyUntilMs = -Infinity;
  #extraResult = new Array<number>(9).fill(0);

  constructor(nodes: IqrfNode[], options: CoordinatorOptions = {}) {
    this.nodes = nodes;
    this.bonded = new Set(nodes.flatMap(({ address }) => address ?? []));
    this.#options = options;
    this.#dpaVersion = options.dpaVersion ?? 0x0416;
  }

  onAttached(link: DeviceLink): void {
    this.#link = link;
  }

  /** A node's response that nobody asked for. */
  sendUnasked(node: IqrfNode, pnum: number, pcmd: number, data: readonly number[]): void {
    const header = [node.address ?? 0, 0, pnum, pcmd | 0x80, ...littleEndian(node.hwpid, 2), 0x80, DPA_VALUE];
    this.#link.send(dpaFrame([...header, ...data]), 0, true);
  }

  answer(heard: Uint8Array): Uint8Array | undefined {
    const request = messageIn(heard);
    if (!request) return undefined;
    if (this.#nowMs() < this.#busyUntilMs) {
      this.tooEarly++;
      return undefined;
    }
    this.onRequest?.(request);
    const extraResult = this.#extraResult;
    this.#extraResult = extraResult.map(() => 0);
    if (request[0] !== 0 && request[0] !== 0xfc) return this.#route(request);
    const command = (request[2] << 8) | request[3];
    const [outcome, takesMs] =
      command === 0x0d01 ? [extraResult, 0] : this.#serve(command, Uint8Array.from(request.slice(6)));
    const response = responseTo(request, 0, outcome);
    if (takesMs === 0) return response;
    this.#busyUntilMs = this.#nowMs() + takesMs;
    this.#link.send(response, takesMs);
    return undefined;
  }

  #nowMs(): number {
    return this.#link.clock.nowMs();
  }

  #listening(address?: number): IqrfNode[] {
    const isAsked = (node: IqrfNode): boolean =>
      this.bonded.has(node.address ?? 0) && (address ?? node.address) === node.address;
    return this.nodes.filter((node) => isAsked(node) && node.hears(this.#nowMs()));
  }

  #slotMs(dataBytes: number): number {
    return (this.#options.lowPower ? 80 : 40) + (dataBytes > 40 ? 20 : dataBytes > 16 ? 10 : 0);
  }

  /** A response is heard on its first hop, and the mesh repeats it after that. */
  #route(request: number[]): Uint8Array {
    const [address, , pnum, pcmd, low, high, ...data] = request;
    const isBroadcast = address === 0xff;
    if (!isBroadcast && !this.bonded.has(address)) return responseTo(request, 0, ERROR_NADR);
    const hops = Math.max(
      1,
      ...this.nodes.filter((node) => isBroadcast || node.address === address).map((node) => node.hops),
    );
    const slotMs = this.#slotMs(data.length);
    const outMs = CONFIRMATION_MS + (hops + 1) * slotMs;
    this.#busyUntilMs = this.#nowMs() + outMs;
    for (const node of this.#listening(isBroadcast ? undefined : address)) {
      const outcome = node.handle(pnum, pcmd, low + 256 * high, Uint8Array.from(data), this.#dpaVersion, this.#nowMs());
      if (isBroadcast) continue;
      const backSlotMs = this.#slotMs(typeof outcome === "number" ? 0 : outcome.length);
      this.#link.send(responseTo(request, node.hwpid, outcome), outMs + backSlotMs);
      this.#busyUntilMs += (hops + 1) * backSlotMs;
    }
    return dpaFrame([...request.slice(0, 6), 0xff, DPA_VALUE, hops, slotMs / 10, isBroadcast ? 0 : hops]);
  }

  /** The outcome, and how long it takes. */
  #serve(command: number, data: Uint8Array): [Outcome, number] {
    const enumeration = enumerationOf(this.#dpaVersion, [0, 2, 0x0d], 0, 0);
    switch (command) {
      case 0x0000:
        return [[this.bonded.size, 1], 0];
      case 0x0001:
        return [bitmapOf(this.discovered, 32), 0];
      case 0x0002:
        return [bitmapOf([...this.bonded], 32), 0];
      case 0x0004:
        return this.#bond(data[0], (node) => node.buttonPressed, BUTTON_WAIT_MS);
      case 0x0005:
        this.discovered = this.discovered.filter((address) => address !== data[0]);
        return [this.bonded.delete(data[0]) ? [this.bonded.size] : ERROR_FAIL, 0];
      case 0x0007:
        this.discovered = this.#listening().flatMap(({ address = 0 }) => (address <= (data[1] || 239) ? address : []));
        return [[this.discovered.length], this.#options.discoveryMs ?? 2000];
      case 0x0012:
        return this.#smartConnect(data);
      case 0x0200:
        return [osInfoOf(COORDINATOR_MID, new Array<number>(16).fill(0xa5)), 0];
      case 0x0201:
        this.resets++;
        this.#link.send(dpaFrame([0, 0, 0xff, 0x3f, 0, 0, 0x80, 0, ...enumeration]), 300, true);
        return [[], 0];
      case 0x0d00:
        return this.#frc(data[0], data.subarray(1), undefined);
      case 0x0d02:
        return this.#frc(data[0], data.subarray(31), numbersIn(data.subarray(1, 31)));
      case 0xff3f:
        return [enumeration, 0];
      default:
        return [ERROR_PNUM, 0];
    }
  }

  #bond(asked: number, isWilling: (node: IqrfNode) => boolean, waitMs: number): [Outcome, number] {
    let address = asked || 1;
    while (asked === 0 && this.bonded.has(address)) address++;
    if (address > 239 || this.bonded.has(address)) return [ERROR_FAIL, 0];
    const node = this.nodes.find((each) => each.address === undefined && each.hears(this.#nowMs()) && isWilling(each));
    if (!node) return [ERROR_FAIL, waitMs];
    node.address = address;
    return [[address, this.bonded.add(address).size], 800];
  }

  #smartConnect(data: Uint8Array): [Outcome, number] {
    if (this.#dpaVersion < 0x0303) return [ERROR_PNUM, 0];
    if (data.length !== 38) return [ERROR_DATA_LEN, 0];
    if (data[this.#dpaVersion <= 0x0414 ? 24 : 23] !== 0xff) return [ERROR_DATA, 0];
    const given = data.subarray(2, 22).join();
    return this.#bond(data[0], (node) => [...node.ibk, ...littleEndian(node.mid, 4)].join() === given, 1500);
  }

  #frc(command: number, userData: Uint8Array, selected: number[] | undefined): [Outcome, number] {
    if (userData.length < 2) return [ERROR_DATA_LEN, 0];
    if (selected?.some((address) => !this.bonded.has(address))) return [[0xfe, ...new Array<number>(55).fill(0)], 0];
    const isWide = command >= 0xf8 && this.#dpaVersion >= 0x0303;
    const width = command < 0x80 ? 0 : command < 0xe0 ? 1 : isWide ? 4 : 2;
    const buffer = new Array<number>(64).fill(0);
    const asked = this.#listening().filter(({ address = 0 }) => selected?.includes(address) ?? true);
    for (const node of asked) {
      const { address = 0 } = node;
      const result = node.frc(command, userData, this.#nowMs());
      const at = width * (selected ? selected.indexOf(address) + 1 : address);
      if (width === 0) {
        buffer[address >> 3] |= (result & 1) << (address & 7);
        buffer[32 + (address >> 3)] |= ((result >> 1) & 1) << (address & 7);
      } else if (at < buffer.length) buffer.splice(at, width, ...littleEndian(result, width));
    }
    this.#extraResult = buffer.slice(55);
    return [[asked.length, ...buffer.slice(0, 55)], 30 * this.bonded.size + 110 * (this.discovered.length + 2) + 260];
  }
}
