import test from "ava";
import { heapGrowthOf, shareUnchangedDevices, whileRoomLasts } from "#modules/api/config-cost.js";
import { atOnce } from "#modules/system/turns.js";

/** Reads in `turns` turns, each of which keeps 2 KB and drops 2 KB, with 20 KB free. */
function read(turns) {
  const heap = { kept: 0, garbage: 0 };
  const system = {
    memory: () => ({ heapUsedBytes: heap.kept + heap.garbage, heapLimitBytes: 20 * 1024 }),
    collectGarbage: () => (heap.garbage = 0),
  };
  function* work() {
    for (let turn = 0; turn < turns; turn++) {
      heap.kept += 2048;
      heap.garbage += 2048;
      if (heap.kept > 20 * 1024) throw new Error("the heap is full");
      yield 0;
    }
    return "read";
  }
  return atOnce(whileRoomLasts(system, work()));
}

test("a config that costs more than its estimate is refused before the heap is full, but not for garbage", (t) => {
  t.is(read(8), "read");
  t.throws(() => read(20), { message: "this config needs more memory than is free" });
});

test("devices of different profiles are reckoned to take more than as many of one", (t) => {
  const configOf = (profiles) => ({
    buses: {},
    listeners: [],
    devices: { ...profiles.map((profile) => ({ profile })) },
  });
  const growthTo = (profiles) => atOnce(heapGrowthOf(configOf([]), configOf(profiles)));
  t.true(growthTo(["ad4", "quido", "umb"]) > growthTo(["ad4", "ad4", "ad4"]));
});

test("a map is reckoned by the bytes that its letters take, not by their number", (t) => {
  const costOf = (label) => {
    const devices = { meter: { profile: "modbus", registers: `name,address,label\na,40001,${label}` } };
    return atOnce(shareUnchangedDevices({ devices }, { devices: {} }));
  };
  t.is(costOf("温".repeat(1000)), costOf("a".repeat(3000)));
  t.true(costOf("aé".repeat(1000)) >= costOf("a".repeat(3000)));
});
