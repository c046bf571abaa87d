import type { DeviceLink } from "../station.js";
import { ModbusDevice, type ModbusTable } from "./modbus.js";

/** Its map, for the `modbus` profile. */
export const POWER_METER_MAP = `name,address,type,scale,unit,access,min,max
voltage,30001,float32,,V
current,30003,float32,,A
power,30005,int32,0.1,W
energy,30011,uint32,0.001,kWh
currentLimit,40001,uint16,0.1,A,rw,0,63
load,00001,bool,,,rw
overloaded,10001,bool`;

const VOLTS = 230;
const MS_PER_HOUR = 3_600_000;

export interface PowerMeterOptions {
  readonly unit?: number;
  readonly amperes?: (nowMs: number) => number;
}

/** A made-up meter with a contactor. Like many real ones, it refuses a read that touches an unused register. */
export class PowerMeter extends ModbusDevice {
  readonly #amperes: (nowMs: number) => number;
  #link: DeviceLink | undefined;
  #wattHours = 1_234_000;
  #countedMs: number | undefined;

  constructor({ unit = 1, amperes = () => 5 }: PowerMeterOptions = {}) {
    super({ unit, size: 12, name: `power meter ${unit}` });
    this.#amperes = amperes;
    this.coils[0] = 1;
    this.holdingRegisters[0] = 160;
  }

  onAttached(link: DeviceLink): void {
    this.#link = link;
  }

  protected override exists(table: ModbusTable, start: number, count: number): boolean {
    const end = start + count;
    return table === "inputRegisters" ? end <= 6 || (start >= 10 && end <= 12) : end <= 1;
  }

  protected override beforeRead(): void {
    const nowMs = this.#link?.clock.nowMs() ?? 0;
    const amperes = this.coils[0] ? this.#amperes(nowMs) : 0;
    const volts = VOLTS - amperes / 4;
    this.#wattHours += (volts * amperes * (nowMs - (this.#countedMs ?? nowMs))) / MS_PER_HOUR;
    this.#countedMs = nowMs;
    const view = new DataView(new ArrayBuffer(24));
    view.setFloat32(0, Number(volts.toFixed(1)));
    view.setFloat32(4, Number(amperes.toFixed(2)));
    view.setInt32(8, 10 * volts * amperes);
    view.setUint32(20, this.#wattHours);
    for (let at = 0; at < 12; at++) this.inputRegisters[at] = view.getUint16(2 * at);
    this.discreteInputs[0] = Number(10 * amperes > this.holdingRegisters[0]);
  }
}
