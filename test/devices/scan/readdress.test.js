import test from "ava";
import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { Quido } from "#tools/simulator/devices/quido.js";
import { Te485 } from "#tools/simulator/devices/te485.js";
import { bridgeWith, placesOf, SCAN } from "./rig.js";

const SPINEL = { protocols: "spinel97", bauds: 9600, formats: "8N1", addresses: "45-55" };
const quido = (serial, more) => new Quido({ product: 253, serial, ...more });
const move = (rig, body) => rig.api.call("POST", `${SCAN}/readdress`, { confirm: true, ...body });

for (const [title, second] of [
  ["two Quidos", () => quido(2)],
  ["a Quido and a TE485", () => new Te485()],
]) {
  test(`${title} at one address are a clash, which a serial number resolves`, async (t) => {
    const first = quido(1273);
    const rig = await bridgeWith([first, second(), quido(3, { address: 50 })]);
    const { found, clashes } = await rig.scan({ depth: "quick" });
    t.deepEqual([placesOf(found), placesOf(clashes)], [["spinel97 50 9600 8N1"], ["spinel97 49 9600 8N1"]]);
    t.true(clashes[0].canReaddress);

    t.like((await move(rig, { serial: "0253/1273" })).body, { serial: "0253/1273", from: 49, address: 51 });
    t.is(first.address, 51);
    const after = await rig.status();
    t.deepEqual(after.clashes, []);
    t.deepEqual(await rig.adopt(after.proposed), ["online", "online", "online"]);
  });
}

test("twins whose names arrive as one clean reply are told by their serial numbers", async (t) => {
  const twin = quido(2);
  const inStep = { name: "twin", answer: (heard) => (heard[6] === 0xf3 ? undefined : twin.answer(heard)) };
  const { found, clashes } = await (await bridgeWith([quido(1), inStep])).scan(SPINEL);
  t.deepEqual([found, placesOf(clashes)], [[], ["spinel97 49 9600 8N1"]]);
});

test("a clash at another speed is resolved at that speed", async (t) => {
  const rig = await bridgeWith([
    [quido(1), 19200],
    [quido(2), 19200],
  ]);
  await rig.scan({ ...SPINEL, bauds: 19200 });
  t.like((await move(rig, { serial: " 253 / 2", address: 7 })).body, { address: 7 });
  t.deepEqual(placesOf((await rig.status()).found), ["spinel97 49 19200 8N1", "spinel97 7 19200 8N1"]);
});

test("a Modbus clash is reported, without the offer", async (t) => {
  const rig = await bridgeWith([new ModbusDevice({ unit: 1 }), new ModbusDevice({ unit: 1 })]);
  const { clashes } = await rig.scan({ ...SPINEL, protocols: "modbus-rtu", addresses: "1-5" });
  t.like(clashes, [{ address: 1, canReaddress: false }]);
});

test("nothing moves without confirmation, to an address in use, or away from under its config", async (t) => {
  const models = [quido(1), quido(2), quido(3, { address: 50 }), quido(4, { address: 60 })];
  const devices = { spare: { profile: "te485", address: 51, pollMs: 0 }, pumps: { profile: "quido", address: 60 } };
  const rig = await bridgeWith(models, { devices });
  await rig.clock.runMs(2000);
  for (const [body, status, message] of [
    [{ serial: "253/1", confirm: false }, 400, /"confirm": true/],
    [{ serial: "1273" }, 400, /both numbers/],
    [{ serial: "253/1", address: 254 }, 400, /^address:/],
    [{ serial: "253/9" }, 404, /no device with the serial number 0253\/0009/],
    [{ serial: "253/1", address: 50 }, 409, /another device/],
    [{ serial: "253/1", address: 51 }, 409, /belongs to spare/],
    [{ serial: "253/4" }, 409, /setAddressBySerial/],
  ]) {
    const answer = await move(rig, body);
    t.is(answer.status, status);
    t.regex(answer.body.error, message);
  }
  t.deepEqual(
    models.map(({ address }) => address),
    [49, 49, 50, 60],
  );
});

for (const turnaroundMs of [30, 60, 120]) {
  test(`a twin that answers ${turnaroundMs} ms later is a clash too`, async (t) => {
    const rig = await bridgeWith([quido(1), [quido(2), 9600, "8N1", { turnaroundMs }]]);
    const { found, clashes } = await rig.scan(SPINEL);
    t.deepEqual([found, placesOf(clashes)], [[], ["spinel97 49 9600 8N1"]]);
  });
}
