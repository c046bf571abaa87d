import test from "ava";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { Te485 } from "#tools/simulator/devices/te485.js";
import { bridgeWith } from "./support/papouch.js";

/** A Quido that is identified, and then replaced by a TE485 before any poll is missed. */
async function swapped(pollMs) {
  let fitted = new Quido();
  const bridge = await bridgeWith({ profile: "quido", pollMs }, [
    { name: "socket", answer: (heard) => fitted.answer(heard) },
  ]);
  await bridge.run("readInputs");
  fitted = new Te485();
  return { ...bridge, gauge: fitted };
}

for (const pollMs of [0, 600_000]) {
  test(`a Quido's read does not recalibrate a TE485 that has taken its place (pollMs ${pollMs})`, async (t) => {
    const { run, gauge } = await swapped(pollMs);
    await t.throwsAsync(run("readTemperatureWatch", { thermometer: 1 }), { message: /^409.*TE485/ });
    t.is(gauge.sensitivityCode, 0);
  });
}

test("a device that is replaced between two polls is identified anew", async (t) => {
  const { view, clock } = await swapped(5000);
  await clock.runMs(12_000);
  const { status, problem } = await view();
  t.is(status, "wrong-model");
  t.regex(problem, /identifies as "TE485/);
});

test("a Modbus device that refuses to say its name is not read or written as a TE485", async (t) => {
  const meter = new ModbusDevice({ unit: 49 });
  meter.inputRegisters.set([0x80, 5000, 17]);
  const nameless = {
    name: "nameless",
    answer: (heard) => (heard[1] === 0x11 ? rtuFrame(Uint8Array.of(49, 0x91, 1)) : meter.answer(heard)),
  };
  const { view, run } = await bridgeWith({ profile: "te485-modbus" }, [nameless]);
  t.like(await view(), { status: "wrong-model", values: { value: { value: null } } });
  await t.throwsAsync(run("setRate", { rate: 50 }), { message: /^409/ });
  t.is(meter.holdingRegisters[22], 0);
});
