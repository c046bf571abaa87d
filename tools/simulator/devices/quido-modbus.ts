import { ILLEGAL_ADDRESS, ILLEGAL_VALUE } from "./modbus.js";
import type { ModbusTable } from "./modbus.js";
import { bytesOf, floatBytes, numberAt, PapouchModbus } from "./papouch.js";
import type { ModbusOwner } from "./papouch.js";
import type { QuidoIo } from "./quido-io.js";

/** The Modbus RTU side of a Quido. */
export class QuidoModbus extends PapouchModbus {
  readonly #io: QuidoIo;

  constructor(owner: ModbusOwner, io: QuidoIo, unit: number) {
    super(owner, unit, Math.max(io.inputs.length, io.outputs.length));
    this.#io = io;
  }

  protected override exists(table: ModbusTable, start: number, count: number): boolean {
    return start + count <= (table === "coils" ? this.#io.outputs : this.#io.inputs).length;
  }

  protected override beforeRead(): void {
    this.coils.set(this.#io.outputs.map(Number));
    this.discreteInputs.set(this.#io.inputs.map(Number));
  }

  protected override afterWrite(_table: ModbusTable, start: number, count: number): void {
    for (let at = start; at < start + count; at++) this.#io.setOutput(at + 1, this.coils[at] === 1);
  }

  protected readRegister(address: number, isInput: boolean): number | undefined {
    const io = this.#io;
    if (isInput) {
      const tenths = io.tenths(1);
      const float = floatBytes((tenths ?? 0) / 10);
      const registers = [Number(tenths === null), (tenths ?? 0) & 0xffff, numberAt(float, 0), numberAt(float, 2)];
      return io.thermometers > 0 ? registers[address] : undefined;
    }
    if (address >= 600) {
      const settings = io.thermostats[(address - 600) >> 2];
      return settings && numberAt([0, ...settings], 2 * (address % 4));
    }
    const on = io.outputs[address - 500];
    if (on !== undefined) return (on ? 0xff00 : 0) | io.halfSecondsLeft(address - 499);
    return io.counterModes[address - 300] ?? io.counters[address - 100];
  }

  protected writeRegisters(start: number, words: number[]): number | undefined {
    const io = this.#io;
    const first = start % 100;
    if (start >= 600) {
      const at = (start - 600) / 4;
      if (!io.thermostats[at] || words.length !== 4) return ILLEGAL_ADDRESS;
      io.thermostats[at] = words.flatMap((word) => bytesOf(word)).slice(1);
    } else if (start >= 500) {
      if (first >= io.outputs.length || words.length > 1) return ILLEGAL_ADDRESS;
      io.setOutput(first + 1, words[0] >> 8 === 0xff, (words[0] & 0xff) / 2);
    } else if (start < 100 || start >= 400 || first + words.length > io.counters.length) {
      return ILLEGAL_ADDRESS;
    } else {
      const limitAt = (at: number): number => (start >= 300 ? 3 : start >= 200 ? io.counters[first + at] : 0);
      if (words.some((word, at) => word > limitAt(at))) return ILLEGAL_VALUE;
      words.forEach((word, at) => {
        if (start >= 300) io.counterModes[first + at] = word;
        else io.counters[first + at] -= start >= 200 ? word : io.counters[first + at];
      });
    }
    return undefined;
  }
}
