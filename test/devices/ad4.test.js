import test from "ava";
import { AD4_MODBUS } from "#modules/devices/profiles/ad4/modbus.js";
import { DRAK4 } from "#modules/devices/profiles/ad4/spinel.js";
import { SYSTEM_66, SYSTEM_97 } from "#modules/devices/profiles/spinel/system.js";
import { Ad4 } from "#tools/simulator/devices/ad4.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { bridgeWith, runEvery, scanned } from "./support/papouch.js";

const KINDS = [
  ["ad4", { edition: 2021 }],
  ["ad4", { edition: 2008 }],
  ["drak4", { model: "drak4" }],
  ["ad4-modbus", { protocol: "modbus" }],
  ["ad4-modbus", { protocol: "modbus", model: "drak4" }],
];

for (const [profile, kind] of KINDS) {
  const title = `${profile} ${Object.values(kind).join(" ")}`;
  const isModbus = kind.protocol === "modbus";

  test(`${title}: channels are read in their units, and are null outside the range`, async (t) => {
    const model = new Ad4(kind);
    const { view, valuesAfter } = await bridgeWith({ profile, ...(isModbus && { units: ["V"] }) }, [model]);
    t.like((await view()).values, { channel1: { value: 1, unit: "V" }, unscaled4: { value: 4000, unit: "" } });
    [1.03, -0.1, null].forEach((signal, at) => (model.channels[at].signal = () => signal));
    t.like(await valuesAfter(1500), {
      unscaled1: null,
      overRange1: true,
      underRange2: true,
      aboveLimit3: null,
      channel4: 4,
    });
    t.like((await view()).values, {
      channel1: { value: null, reason: "above the measuring range" },
      channel2: { value: null, reason: "below the measuring range" },
      channel3: { value: null, reason: "the device marks it invalid" },
    });
  });

  test(`${title}: only a Drak 4 has contacts and an output`, async (t) => {
    const model = new Ad4(kind);
    const { set, valuesAfter } = await bridgeWith({ profile }, [model]);
    if (!model.isDrak) return void (await t.throwsAsync(set("output1", true), { message: /^404/ }));
    model.inputs[1] = true;
    await set("output1", true);
    t.true(model.output);
    t.like(await valuesAfter(1500), { input1: false, input2: true, output1: true });
  });

  test(`${title}: a scan knows it, and a Quido in its place is not polled`, async (t) => {
    t.deepEqual(scanned(new Ad4(kind), isModbus ? "modbus-rtu" : "spinel97", 0x31), [profile]);
    const { view } = await bridgeWith({ profile }, [new Quido({ protocol: kind.protocol })]);
    t.like(await view(), { online: false, status: "wrong-model" });
  });

  if (isModbus) continue;

  test(`${title}: a conversion gives the channel its unit, and limit flags follow with hysteresis`, async (t) => {
    const model = new Ad4(kind);
    const { run, view, valuesAfter } = await bridgeWith({ profile }, [model]);
    await run("setConversion", { channels: { channel: 2, unit: "°C", multiplier: 0.02, offsetText: "-50" } });
    await run("setLimits", { channels: { channel: 2, enabled: true, upper: 25, lower: -20, hysteresis: 3 } });
    for (const [channel2, aboveLimit2, belowLimit2] of [
      [24, false, false],
      [26, true, false],
      [24, true, false],
      [20, false, false],
      [-30, false, true],
    ]) {
      model.channels[1].signal = () => (channel2 + 50) / 200;
      t.like(await valuesAfter(2500), { channel2, aboveLimit2, belowLimit2 });
    }
    t.is((await view()).values.channel2.unit, "°C");
  });

  test(`${title}: an alarm updates its channel at once`, async (t) => {
    const model = new Ad4(kind);
    const { run, valuesAfter } = await bridgeWith({ profile, pollMs: 600_000 }, [model]);
    await run("setLimits", { channels: { channel: 1, enabled: true, upper: 5, lower: 0 } });
    await valuesAfter(1000);
    model.channels[0].signal = () => 0.6;
    t.like(await valuesAfter(500), { channel1: 6, aboveLimit1: true });
  });

  test(`${title}: calibration and input types are read in this edition's layout`, async (t) => {
    const { run } = await bridgeWith({ profile }, [new Ad4(kind)]);
    await t.throwsAsync(run("writeCalibration", { channels: { channel: 3, constant: 1 } }), { message: /confirm/ });
    await run("writeCalibration", { channels: { channel: 3, constant: 40_000 }, confirm: true });
    await run("setInputType", { channel: 2, type: "4-20 mA", confirm: true });
    t.deepEqual((await run("readCalibration")).channels[2], { constant: 40_000, min: 0, max: 10_000 });
    t.is((await run("readInputTypes")).channels[1].type, "4-20 mA");
  });
}

for (const [start, args, stop] of [
  ["startStream", { interval: 1 }, "stopStream"],
  ["startStream", { interval: 1, converted: true }, "stopStream"],
  ["startStream66", { interval: 1 }, "stopStream66"],
]) {
  test(`${start} ${JSON.stringify(args)}: samples keep all values fresh while the bridge keeps silent`, async (t) => {
    const model = new Ad4();
    const { run, valuesAfter } = await bridgeWith({ profile: "ad4" }, [model]);
    t.regex((await run(start, args)).warning, /garbles other devices/);
    await valuesAfter(2000);
    const asked = model.requestCount;
    model.channels[0].signal = () => 0.1234;
    model.channels[1].signal = () => 1.1;
    t.like(await valuesAfter(10_000), { channel1: 1.234, unscaled1: 1234, channel2: null, unscaled2: null });
    t.is(model.requestCount, asked);
    await run(stop);
    model.channels[0].signal = () => 0.5;
    t.is((await valuesAfter(3000)).channel1, 5);
  });
}

test("setting a stream up warns only if it is to start at power-up", async (t) => {
  const { run } = await bridgeWith({ profile: "ad4" }, [new Ad4()]);
  t.deepEqual(await run("setUpStream", { interval: 2 }), {});
  t.regex((await run("setUpStream", { atPowerUp: true })).warning, /garbles other devices/);
});

test("after restoreDefaults, no value keeps the unit that the device has lost", async (t) => {
  const model = new Ad4();
  model.channels[3].convert("bar", 0.002, 0);
  const { run, view, clock } = await bridgeWith({ profile: "ad4" }, [model]);
  t.is((await view()).values.channel4.unit, "bar");
  await run("restoreDefaults", { confirm: true });
  await clock.runMs(1000);
  t.like((await view()).values.channel4, { value: 4, unit: "V" });
});

test("a device that falls silent during a stream goes offline", async (t) => {
  const { run, stations, view, clock } = await bridgeWith({ profile: "ad4" }, [new Ad4()]);
  await run("startStream");
  await clock.runMs(2000);
  stations[0].powered = false;
  await clock.runMs(8000);
  t.like(await view(), { online: false, values: { channel1: { value: null, quality: "stale" } } });
});

test("a unit that another master sets is noticed", async (t) => {
  const model = new Ad4();
  const { view, clock } = await bridgeWith({ profile: "ad4", pollMs: 200 }, [model]);
  model.channels[3].convert("bar", 0.002, 0);
  await clock.runMs(30_000);
  t.like((await view()).values.channel4, { value: 8, unit: "bar" });
});

test("settings that are ambiguous are refused with their cause", async (t) => {
  const { run } = await bridgeWith({ profile: "ad4" }, [new Ad4()]);
  await t.throwsAsync(run("setConversion", { channels: { unit: "V" } }), { message: /channel: is required/ });
  await t.throwsAsync(run("setConversion", { channels: { channel: 1, offset: 1, offsetText: "1" } }), {
    message: /not both/,
  });
  await t.throwsAsync(run("setLimits", { channels: { channel: 1, upper: 1, lowerText: "2" } }), {
    message: /not be below/,
  });
});

test("every other Spinel command is understood", async (t) => {
  const bridge = await bridgeWith({ profile: "drak4" }, [new Ad4({ model: "drak4" })]);
  const stream = { interval: 50, samples: 3, converted: true, atPowerUp: true };
  const steps = [
    ["measure", { channels: [3] }, { channels: [{ value: 3, text: "3.000" }] }],
    ["measureUnscaled", {}, { channels: [{ unscaled: 1000 }] }],
    ["measure66", {}, { channels: [{ value: 1 }] }],
    ["readAdc", {}, { channels: [{ counts: 2000 }] }],
    ["setUpStream", stream],
    ["readStreamSetup", {}, stream],
    ["setConversion", { channels: { channel: 1, gain: 8 } }],
    ["setInputName", { channel: 1, name: "Well" }],
    ["readInputName", { channel: 1 }, { name: "Well" }],
    ["readConversion", { channel: 1 }, { channels: [{ name: "Well", gain: 8 }] }],
    ["readLimits", { channel: 1 }, { channels: [{ enabled: false }] }],
    ["setOutput", { on: true }],
    ["readOutput", {}, { on: [1] }],
    ["readInputs", {}, { active: [] }],
  ];
  const above = DRAK4.commands.filter(({ name }) => /^st.*Stream|Calibration|InputType|setLimits/.test(name));
  await runEvery(t, bridge, DRAK4, steps, [...SYSTEM_97, ...SYSTEM_66, ...above]);
});

test("every Modbus command is understood, and the config follows a Drak 4 there and back", async (t) => {
  const bridge = await bridgeWith({ profile: "drak4" }, [new Ad4({ model: "drak4" })]);
  const confirm = true;
  await runEvery(t, bridge, AD4_MODBUS, [
    ["switchProtocol", { protocol: "modbus", confirm }],
    ["measure", {}, { channels: [{ value: 1 }] }],
    ["measureChannel", { channel: 2 }, { value: 2, unscaled: 2000 }],
    ["readStatuses", {}, { channels: [{ valid: true }] }],
    ["readTenths", {}, { values: [1, 2, 3, 4] }],
    ["readFloats", {}, { values: [1, 2, 3, 4] }],
    ["readAdc", {}, { counts: [2000, 4000, 6000, 8000] }],
    ["readInputs", { count: 2 }, { active: [] }],
    ["setOutputs", { on: false }],
    ["setOutput", { on: true }],
    ["readOutput", {}, { on: [1] }],
    ["readConfigurationEnabled", {}, { value: 0 }],
    ["enableConfiguration"],
    ["setAddress", { address: 7, confirm }],
    ["setSpeed", { baud: 19200, confirm }],
    ["setFrameGap", { frameGap: 20, confirm }],
    ["readCommunication", {}, { address: 7, baud: 19200 }],
    ["readProtocol", {}, { frameGap: 20, protocol: "modbus" }],
    ["readInputRegisters", { address: 1 }, { registers: [1000] }],
    ["readHoldingRegisters", { address: 1 }, { registers: [7] }],
    ["switchProtocol", { protocol: "spinel", confirm }],
  ]);
  t.is((await bridge.valuesAfter(3000)).channel1, 1);
  t.like((await bridge.call("GET", "/api/config")).devices.id, { profile: "drak4", address: 0x31, baud: 19200 });
});

test("a scan does not take any Modbus device for an AD4", (t) => {
  const device = new ModbusDevice();
  t.deepEqual(scanned(device, "modbus-rtu", 1), []);
  device.inputRegisters.fill(2300);
  t.deepEqual(scanned(device, "modbus-rtu", 1), []);
});
