// A command moves a device while another config is being tried.
import test from "ava";
import { ConfigKeeper } from "#modules/api/config-keeper.js";
import { Log } from "#modules/system/log.js";
import { simulate } from "#test/support/simulation.js";

const GIVEN = {
  name: "old",
  network: { confirmSeconds: 60 },
  http: { port: 80 },
  buses: {},
  listeners: [],
  devices: { scale: { address: 7 } },
  virtualMap: { maps: [] },
};
const summaryOf = ({ current }) => [current.name, current.devices.scale.address];

/** Applying the config named "new" moves the device, and ends with `failures`. */
async function start(failures) {
  const { platform, clock } = simulate();
  const target = {
    read: (source) => source,
    isOnTrial: () => false,
    async apply({ name }) {
      if (name !== "new") return [];
      keeper.amendDevice("scale", { address: 9 });
      return failures;
    },
  };
  const boot = () => new ConfigKeeper(platform, new Log(platform), target, GIVEN);
  const keeper = boot();
  await keeper.start();
  return { keeper, clock, boot };
}

test("a config that fails is not stored with the move, and the one that returns has it", async (t) => {
  const { keeper, boot } = await start(["a port is taken"]);
  await t.throwsAsync(keeper.change({ ...GIVEN, name: "new" }), { message: "a port is taken" });
  t.deepEqual({ inForce: summaryOf(keeper), stored: summaryOf(boot()) }, { inForce: ["old", 9], stored: ["old", 9] });
});

test("nor is one that waits to be confirmed", async (t) => {
  const { keeper, clock, boot } = await start([]);
  await keeper.change({ ...GIVEN, name: "new", http: { port: 81 } });
  t.deepEqual({ inForce: summaryOf(keeper), stored: summaryOf(boot()) }, { inForce: ["new", 9], stored: ["old", 9] });
  await clock.runMs(61_000);
  t.deepEqual(summaryOf(keeper), ["old", 9]);
});

test("one that works is stored with the move", async (t) => {
  const { keeper, boot } = await start([]);
  await keeper.change({ ...GIVEN, name: "new" });
  t.deepEqual({ inForce: summaryOf(keeper), stored: summaryOf(boot()) }, { inForce: ["new", 9], stored: ["new", 9] });
});
