import test from "ava";
import { Ad4 } from "#tools/simulator/devices/ad4.js";
import { Comet } from "#tools/simulator/devices/comet.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { Te485 } from "#tools/simulator/devices/te485.js";
import { bridgeWith } from "./support/papouch.js";

const MODBUS = { protocol: "modbus" };

for (const [profile, create, exception] of [
  ["quido-modbus", () => new Quido(MODBUS), 0x0b],
  ["te485-modbus", () => new Te485(MODBUS), 0x0a],
  ["ad4-modbus", () => new Ad4(MODBUS), 0x0b],
  ["comet-modbus", () => new Comet(), 0x0b],
]) {
  test(`${profile}: a gateway's word that the device is silent makes it offline, until it returns`, async (t) => {
    const model = create();
    let isGone = false;
    const answer = (heard) =>
      isGone ? rtuFrame(Uint8Array.of(heard[0], heard[1] | 0x80, exception)) : model.answer(heard);
    const { view, clock } = await bridgeWith({ profile }, [{ name: "gateway", answer }]);
    t.is((await view()).status, "online");
    isGone = true;
    await clock.runMs(5000);
    const { status, problem, ageMs, values } = await view();
    t.deepEqual([status, problem], ["offline", "a gateway says that the device does not answer"]);
    t.true(ageMs >= 4000);
    t.deepEqual([...new Set(Object.values(values).map(({ quality }) => quality))], ["stale"]);
    isGone = false;
    await clock.runMs(3000);
    t.is((await view()).status, "online");
  });
}
