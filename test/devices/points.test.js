import test from "ava";
import { PointTable } from "#modules/devices/points.js";

const CHANNEL = { name: "channel", ordinal: 0, kind: "measurement", unit: "V" };
const INPUTS = { name: "input{#}Count", ordinal: 100, count: 120, kind: "total", label: "Input {#}" };

test("a point is found by its whole name, with its template's properties and its own", (t) => {
  const details = { unit: '°C\t"\n', number: 100, label: "x,null]", max: 0 };
  const table = new PointTable().add(CHANNEL, "teplota č", 7, details).addSeries(INPUTS, 110).add(CHANNEL, "1");
  t.like(table.find("teplota č"), { ...details, ordinal: 7, kind: "measurement", min: undefined });
  t.like(table.at(110), { name: "input110Count", ordinal: 209, number: 110, label: "Input 110" });
  t.deepEqual(
    ["1", "input1", "teplota", "input1Count"].map((name) => table.indexOf(name)),
    [111, -1, -1, 1],
  );
  t.like(table.withDetails(0, { unit: "$&" }).at(0), { ...details, unit: "$&" });
  t.is(table.at(0).unit, details.unit);
});

test("a name that is taken or unprintable, or one point too many, is refused", (t) => {
  const table = new PointTable().add(CHANNEL);
  t.throws(() => table.add(CHANNEL), { message: /two values are named "channel"/ });
  t.throws(() => table.add(CHANNEL, "a\nb"), { message: /printable/ });
  for (let at = 1; at < 256; at++) table.add(CHANNEL, `c${at}`, at);
  t.throws(() => table.add(CHANNEL, "more"), { message: /256 values at most/ });
});
