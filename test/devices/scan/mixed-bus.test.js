import test from "ava";
import { IS_READ } from "#modules/protocols/protocol.js";
import { BUS_PROTOCOLS } from "#modules/protocols/registry.js";
import { Ad4 } from "#tools/simulator/devices/ad4.js";
import { Comet } from "#tools/simulator/devices/comet.js";
import { Dcpse } from "#tools/simulator/devices/dcpse.js";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { Te485 } from "#tools/simulator/devices/te485.js";
import { UmbAsciiDevice } from "#tools/simulator/devices/umb-ascii.js";
import { UmbDevice } from "#tools/simulator/devices/umb.js";
import { bridgeWith, SCAN } from "./rig.js";

const AT_FACTORY_SETTINGS = ["comet-modbus-1", "dcpse-100", "quido-49", "umb-7001"];
const SET_UP = ["ad4-180", "comet-adam-12", "te485-modbus-77"];

function models() {
  return [
    new Quido(),
    // The last address that a factory gives.
    new Dcpse({ serial: 1200 }),
    [new Comet({ address: 1 }), 9600, "8N2"],
    [new UmbDevice(), 19200],
    [new Te485({ protocol: "modbus", address: 77 }), 19200, "8E1"],
    [new Ad4({ address: 180 }), 19200],
    new Comet({ protocol: "adam", address: 12 }),
  ];
}

const idsOf = ({ proposed }) => Object.keys(proposed.devices).sort();

test("a mixed bus is found whole, its factory settings within 30 s, and the proposal works unedited", async (t) => {
  t.timeout(120_000);
  const rig = await bridgeWith(models());
  await rig.api.call("POST", SCAN);
  await rig.clock.runMs(29_900);
  const early = idsOf(await rig.status());
  t.deepEqual(
    early.filter((id) => AT_FACTORY_SETTINGS.includes(id)),
    AT_FACTORY_SETTINGS,
  );

  const progress = [];
  const end = await rig.finish((status) => progress.push(status.progress));
  t.like(end, { state: "done", progress: 1, found: { length: 7 }, clashes: { length: 0 } });
  t.deepEqual(idsOf(end), [...AT_FACTORY_SETTINGS, ...SET_UP].sort());
  t.deepEqual(
    progress,
    progress.toSorted((a, b) => a - b),
  );
  t.true(progress.at(-2) > 0.95);
  t.deepEqual(await rig.adopt(end.proposed), Array(7).fill("online"));
});

test("the forms that need an option in the config get it", async (t) => {
  const rig = await bridgeWith([
    new Comet({ protocol: "adam", address: 1, checksum: true }),
    [new UmbAsciiDevice(), 19200],
  ]);
  const { proposed } = await rig.scan({ depth: "quick" });
  t.like(proposed.devices, { "comet-adam-1": { checksum: true }, "umb-ascii-7001": { baud: 19200 } });
  t.deepEqual(await rig.adopt(proposed), ["online", "online"]);
});

/** As Latin-1. Taken from the makers' documents, and not from the bridge's own idea of a read. */
/* eslint-disable no-control-regex -- the frames are binary */
const READS = {
  spinel97: /^\*a\0\x05[^\xff].[\xf3\xfa].\r$/s,
  "modbus-rtu": /^[^\0]([\x03\x04].{4}|\x11|\x2b\x0e\x01\0)..$/s,
  "modbus-ascii": /^:(?!00)..(0[34].{8}|11|2B0E0100)..\r\n$/,
  umb: /^\x01\x10[^\0].\x01\xf0.\x02(\x26\x10|\x2d\x10\x10)\x03..\x04$/s,
  "umb-ascii": /^[1-9A-E]0(?!00)..:..:(NAM|IFO;10)\r\n$/,
  adam: /^\$[0-9A-F]{2}M([0-9A-F]{2})?\r$/,
};

function* writesWithin(bytes, protocol) {
  const framer = protocol.createRequestFramer(1040);
  for (let start = 0; start < bytes.length; start++) {
    framer.reset();
    const length = framer.measure(bytes, start, bytes.length, true);
    if (length > 0 && !(protocol.traitsOf(bytes, start, start + length) & IS_READ)) yield protocol.name;
  }
}

test("all that a full scan puts on the wire is a read, and holds no write in another protocol", async (t) => {
  t.timeout(120_000);
  const others = [new ModbusDevice({ unit: 9 }), new ModbusDevice({ unit: 10, mode: "ascii" })];
  const rig = await bridgeWith([...models().map((entry) => [entry].flat()[0]), ...others]);
  t.is((await rig.scan({ bauds: 9600, formats: "8N1", depth: "full" })).found.length, 9);
  const used = new Set();
  const wrong = [];
  for (const { bytes } of rig.wire.framesFrom("bridge")) {
    const frame = Buffer.from(bytes);
    const name = Object.keys(READS).find((protocol) => READS[protocol].test(frame.toString("latin1")));
    const writes = BUS_PROTOCOLS.flatMap((protocol) => [...writesWithin(bytes, protocol)]);
    used.add(name);
    if (!name || writes.length > 0) wrong.push(`${frame.toString("hex")} ${writes}`);
  }
  t.deepEqual(wrong, []);
  t.deepEqual([...used].sort(), Object.keys(READS).sort());
});
