import test from "ava";
import { DCPSE } from "#modules/devices/profiles/dcpse/index.js";
import { Dcpse } from "#tools/simulator/devices/dcpse.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { bridgeWith, checkVectorOnBridge, listed, runEvery, scanned } from "./support/papouch.js";
import { codesOf } from "./support/vector-check.js";

const DEVICE = { profile: "dcpse", address: 17 };

// EGMedical's "Převodník DCPSE" prints no frame. These are its four examples' bytes, framed here.
test("values are binary with the low byte first, the bytes stay available, and the doubt is noted", async (t) => {
  const request = "2A 61 00 05 11 02 51 0B 0D";
  const response = "2A 61 00 0F 11 02 00 FF 02 04 37 00 01 37 14 16 2D 87 0D";
  await checkVectorOnBridge(
    t,
    DCPSE,
    { name: "measure", protocol: "spinel97", request, response },
    {
      command: "measure",
      address: 17,
      result: { raw: "FF02043700013714162D" },
      values: {
        power: { value: 767, unit: "W" },
        energy: { value: 16_791_300, unit: "Wh" },
        current: { value: 51.75, unit: "A" },
        voltage: { value: 115.42, unit: "V" },
      },
    },
  );
  t.regex(DCPSE.notes[0], /byte order is unconfirmed/);
});

test("the table has every instruction of the document, and no other", (t) => {
  t.deepEqual(codesOf(DCPSE.commands, "spinel97"), listed("E0 F0 E1 F1 E3 E4 F3 F4 51 61 71 81 91 A1 B1 C1"));
});

test("a meter is polled, and its energy is cleared only when confirmed", async (t) => {
  const meter = new Dcpse({ volts: () => 48, amperes: () => 37.5 });
  meter.wattHours = 70_000;
  const { run, valuesAfter, stations } = await bridgeWith(DEVICE, [meter]);
  t.like(await valuesAfter(20_000), { power: 1800, energy: 70_010, current: 37.5, voltage: 48 });
  await t.throwsAsync(run("clearEnergy"), { message: /confirm/ });
  const { answer } = meter;
  meter.answer = (heard) => {
    stations[0].turnaroundMs = heard[6] === 0x61 ? 2000 : undefined;
    return answer.call(meter, heard);
  };
  await run("clearEnergy", { confirm: true });
  t.is((await valuesAfter(300)).energy, 1);
});

test("every other command is understood, and settings read back", async (t) => {
  const meter = new Dcpse();
  const bridge = await bridgeWith(DEVICE, [meter]);
  const calibration = { currentGain: 1000, currentOffset: -2, voltageGain: 258, voltageOffset: 0 };
  const confirm = true;
  const steps = [
    ["measure", {}, { power: 240 }],
    ["setDirection", { direction: "both" }],
    ["readDirection", {}, { direction: "both" }],
    ["setPulseRate", { pulsesPerWh: 0.1 }],
    ["readPulseRate", {}, { pulsesPerWh: 0.1 }],
    ["writeCalibration", { ...calibration, confirm }],
    ["readCalibration", {}, calibration],
    ["setCommunication", { address: 251, baud: 57600, confirm }],
    ["readCommunication", {}, { address: 251, baud: 57600 }],
    ["identify", {}, { model: "DCPSE" }],
    ["enableConfiguration"],
    ["setStatus", { status: 5 }],
    ["readStatus", {}, { status: 5 }],
    ["readErrorCount"],
    ["reset", { confirm }],
  ];
  await runEvery(t, bridge, DCPSE, steps, [{ name: "clearEnergy" }]);
  t.like(meter, { direction: 2, pulseRateCode: 3, calibration: [0xe8, 0x03, 0xfe, 0xff, 0x02, 0x01, 0, 0] });
  await t.throwsAsync(bridge.run("setCommunication", { address: 252, baud: 9600, confirm }), { message: /address/ });
  await t.throwsAsync(bridge.run("setCommunication", { address: 1, baud: 115200, confirm }), { message: /baud/ });
});

test("any name is polled but another family's, and the address must be given", async (t) => {
  t.deepEqual(scanned(new Dcpse(), "spinel97", 17), ["dcpse"]);
  t.true((await (await bridgeWith(DEVICE, [new Dcpse({ identity: "Meter v2" })])).view()).online);
  t.is((await (await bridgeWith(DEVICE, [new Quido({ address: 17 })])).view()).status, "wrong-model");
  await t.throwsAsync(bridgeWith({ profile: "dcpse" }, []), { message: /address/ });
});
