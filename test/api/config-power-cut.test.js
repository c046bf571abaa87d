import test from "ava";
import { ConfigKeeper } from "#modules/api/config-keeper.js";
import { readConfig } from "#modules/api/config.js";
import { Log } from "#modules/system/log.js";
import { simulate } from "#test/support/simulation.js";

test("a power cut at any byte of a config change leaves the old config or the new, whole", async (t) => {
  const simulation = simulate({ isBoard: true });
  const flash = simulation.platform.storage;
  const read = (source) => readConfig(source, simulation.platform, []);
  const configOf = (name, baud) => read({ version: 1, name, listeners: [], buses: { main: { baud } } });
  const [older, old, next] = [configOf("older", 1200), configOf("old", 9600), configOf("new", 19200)];
  function boot() {
    const platform = simulation.reboot();
    return new ConfigKeeper(
      platform,
      new Log(platform),
      { read, apply: async () => [], isOnTrial: () => false },
      older,
    );
  }
  await boot().change(older);
  await boot().change(old);
  const areas = [0, 1].map((side) => flash.area("config", side).bytes);
  const before = areas.map((bytes) => bytes.slice());

  const found = [];
  let keeper = boot();
  for (let byteCount = 0, wasCut = true; wasCut; byteCount++) {
    areas.forEach((bytes, side) => bytes.set(before[side]));
    flash.cutPowerAfter(byteCount);
    await keeper.change(next).catch((error) => flash.powered && t.fail(error.message));
    wasCut = !flash.powered;
    keeper = boot();
    const state = JSON.stringify([keeper.current, keeper.status().problems]);
    if (state !== found.at(-1)) found.push(state);
  }
  t.deepEqual(found, [JSON.stringify([old, []]), JSON.stringify([next, []])]);
});
