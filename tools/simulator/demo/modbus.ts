import { drifting, type Demo } from "../demo.js";
import { PowerMeter, POWER_METER_MAP } from "../devices/power-meter.js";
import { ModbusDevice } from "../devices/modbus.js";

const METER_UNIT = 20;

/** Input register 0 drifts, like a voltage in tenths; the other tables start with values that are easy to know again. */
class DemoServer extends ModbusDevice {
  readonly #tenths: () => number;

  constructor(nowMs: () => number) {
    super({ unit: 1 });
    const voltage = drifting(2300, 25, 90);
    this.#tenths = () => Math.round(voltage(nowMs()));
    this.holdingRegisters.set([100, 200, 300, 400]);
    this.discreteInputs.set([1, 0, 1, 1]);
  }

  protected override beforeRead(): void {
    this.inputRegisters[0] = this.#tenths();
  }
}

export function addToDemo(demo: Demo): void {
  demo.wire.attach(new DemoServer(() => demo.platform.nowMs()));
  demo.wire.attach(new PowerMeter({ unit: METER_UNIT, amperes: drifting(6, 4, 50) }));
  demo.addDevice("meter", {
    profile: "modbus",
    address: METER_UNIT,
    label: "Power meter",
    pollMs: 2000,
    registers: POWER_METER_MAP,
  });
  demo.suggest(
    "Read four registers of Modbus unit 1 with any Modbus TCP client",
    ({ host, port }) => `mbpoll -1 -a 1 -c 4 -p ${port("modbus-tcp")} ${host}`,
  );
  demo.suggest("The same over HTTP", ({ curl }) =>
    curl("POST", "/api/buses/main/transact", { protocol: "modbus-rtu", hex: "01 03 00 00 00 04 44 09" }),
  );
}
