// The real host is killed at each change that it makes to its flash. For a cut at every byte, see test/system.
import { waitFor } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";
import { REPLY_HEX, signedImage, startUpdatableBridge } from "#test/support/updatable-bridge.js";

const test = testNeeding("gcc");
const FROZEN = "frozen for the kill";

/** Planted code that freezes before the `stepCount`th change to a record or the slots. A write is two changes. */
function freezeAt(record, stepCount, { onTrialOnly = false } = {}) {
  return `
    import { print } from "#hosts/linux/system.js";
    let steps = 0;
    const isArmed = ${!onTrialOnly} || platform.firmware.isOnTrial();
    const step = () => { if (isArmed && ++steps === ${stepCount}) { print("${FROZEN}"); for (;;); } };
    const around = (object, name) => {
      const act = object[name].bind(object);
      object[name] = (...args) => { step(); return act(...args); };
    };
    const area = platform.storage.area.bind(platform.storage);
    platform.storage.area = (name, copy) => {
      const real = area(name, copy);
      if (name !== "${record}") return real;
      return {
        sizeBytes: real.sizeBytes,
        read: (position, bytes) => real.read(position, bytes),
        erase(position, length) { step(); real.erase(position, length); },
        write(position, bytes) {
          const half = bytes.length >> 1;
          step();
          real.write(position, bytes.subarray(0, half));
          step();
          real.write(position + half, bytes.subarray(half));
        },
      };
    };
    const openIdleSlot = platform.firmware.openIdleSlot;
    platform.firmware.openIdleSlot = (lengthBytes) => {
      step();
      const slot = openIdleSlot(lengthBytes);
      const write = slot.write;
      let written = 0;
      slot.write = (bytes) => {
        if (written <= lengthBytes / 2 && (written += bytes.length) > lengthBytes / 2) step();
        write(bytes);
      };
      around(slot, "activate");
      return slot;
    };
    around(platform.firmware, "confirm");
    around(platform.system, "restart");`;
}

/** Planted code that spares each run the seconds that a trial must last. */
const SKIPS_FIRST_SECONDS = `
  const nowMs = platform.nowMs;
  platform.createTimer(() => (platform.nowMs = () => nowMs() + 5000)).start(1);`;

/** Kills at step 1, 2, … until a run ends with no freeze. Returns what `inspect` found after each, less repeats. */
async function sweep(t, { prepare, act, inspect }) {
  const found = [];
  for (let stepCount = 1, wasFrozen = true; wasFrozen; stepCount++) {
    const bridge = await prepare(stepCount);
    const isFrozen = () => bridge.lines.includes(FROZEN);
    const isDone = await act(bridge, stepCount);
    await waitFor(() => isFrozen() || isDone());
    wasFrozen = isFrozen();
    await bridge.kill();
    await bridge.start();
    const state = await inspect(bridge);
    t.is(await bridge.read(), REPLY_HEX);
    await bridge.kill();
    if (state !== found.at(-1)) found.push(state);
  }
  return found;
}

const rename = (bridge, name) => bridge.client.request("PUT", "/api/config", { ...bridge.config, name });

/** A bridge with a stored config, started again with `planted`. */
async function configuredBridge(t, planted) {
  const bridge = await startUpdatableBridge(t);
  await rename(bridge, "older");
  await rename(bridge, "old");
  await bridge.kill();
  await bridge.start(planted);
  return bridge;
}

async function describeUpdate(bridge) {
  const { version, update } = await bridge.status();
  const { name } = await bridge.client.get("/api/config");
  return `${version}, ${update.state}, ${update.last?.outcome ?? "no outcome"}, config ${name}`;
}

const hasLogged = (bridge, text) => bridge.lines.some((line) => line.includes(text));

test("a kill at every step of a config write leaves the old config or the new", async (t) => {
  const found = await sweep(t, {
    prepare: (stepCount) => configuredBridge(t, freezeAt("config", stepCount)),
    act(bridge) {
      let isDone = false;
      rename(bridge, "new").then(
        () => (isDone = true),
        () => {},
      );
      return () => isDone;
    },
    inspect: async (bridge) => (await bridge.client.get("/api/config")).name,
  });
  t.deepEqual(found, ["old", "new"]);
});

test("a kill at every step up to the restart leaves the old firmware, or the new one on trial", async (t) => {
  const image = await signedImage("1.1.0");
  const found = await sweep(t, {
    prepare: (stepCount) => configuredBridge(t, freezeAt("update", stepCount)),
    act(bridge) {
      bridge.upload(image, "?attended=true").catch(() => {});
      return () => hasLogged(bridge, "is on trial");
    },
    inspect: describeUpdate,
  });
  t.deepEqual(found, [
    "1.0.0, idle, no outcome, config old",
    "1.0.0, idle, interrupted, config old",
    "1.1.0, trial, no outcome, config old",
    "1.0.0, idle, rolled-back, config old",
  ]);
});

test("a kill at every step of the confirmation leaves the old firmware, or the new one for good", async (t) => {
  const found = await sweep(t, {
    prepare: () => configuredBridge(t),
    async act(bridge, stepCount) {
      const planted = freezeAt("update", stepCount, { onTrialOnly: true }) + SKIPS_FIRST_SECONDS;
      await bridge.upload(await signedImage("1.1.0", planted), "?attended=true");
      return async () => (await bridge.status(1000).catch(() => undefined))?.update.last?.outcome === "updated";
    },
    inspect: describeUpdate,
  });
  t.deepEqual(found, ["1.0.0, idle, rolled-back, config old", "1.1.0, idle, updated, config old"]);
});
