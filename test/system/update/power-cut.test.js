import test from "ava";
import { simulate } from "#test/support/simulation.js";
import { install, makeSigner, updaterOn, uploadOf } from "#test/support/update.js";

const owner = makeSigner();
const FIRMWARE = new Uint8Array(40).fill(7);
const IMAGE = owner.sign({ firmware: FIRMWARE });
// Signatures are checked in updater.test.js; here they would take most of the time.
const crypto = { ...simulate().platform.crypto, verify: async () => true };

/** An update from upload to confirmation, with the power cut after so many bytes; then the next boot. */
async function afterCutAt(byteCount) {
  const simulation = simulate({ crypto });
  const flash = simulation.platform.storage;
  const boot = (reason) => updaterOn(simulation.reboot(reason), [owner.publicKey]);
  const old = boot("power-on");
  flash.cutPowerAfter(byteCount);
  try {
    await install(old, uploadOf(IMAGE));
    if (flash.powered) {
      const next = boot("software");
      flash.cutPowerAfter(byteCount - flash.bytesChanged);
      next.confirmTrial();
    }
  } catch (error) {
    if (flash.powered) throw error;
  }
  const wasCut = !flash.powered;
  const { state, last } = boot("power-on").status();
  return { wasCut, slots: flash.slots, summary: `slot ${flash.slots.running}, ${state}, ${last?.outcome}` };
}

test("a power cut at any byte of an update leaves whole firmware, and a true account of it", async (t) => {
  const seen = [];
  for (let byteCount = 0, wasCut = true; wasCut; byteCount++) {
    const after = await afterCutAt(byteCount);
    if (after.slots.running === 1 && !Buffer.from(FIRMWARE).equals(after.slots.images[1])) t.fail(`at ${byteCount}`);
    if (after.summary !== seen.at(-1)) seen.push(after.summary);
    wasCut = after.wasCut;
  }
  t.deepEqual(seen, [
    "slot 0, idle, undefined",
    "slot 0, idle, interrupted",
    "slot 1, trial, undefined",
    "slot 0, idle, rolled-back",
    "slot 1, idle, updated",
  ]);
});
