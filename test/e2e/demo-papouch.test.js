import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { waitFor } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";

/** A value of each device that the demo keeps moving. */
const MOVING = {
  relays: "counter1",
  pumps: "counter1",
  tank: "channel1",
  bench: "channel1",
  voltages: "channel1",
  store: "temperature1",
  solar: "current",
};

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs)(`${engine}: the demo's Quido, AD4, AMTECH and DCPSE devices have moving values`, async (t) => {
    const bridge = await startBridgeProcess(t, { engine, args: ["--free-ports"] });
    const changed = Object.entries(MOVING).map(([id, name]) => {
      const seen = new Set();
      return waitFor(async () => {
        const { online, values } = (await bridge.api("GET", `/api/devices/${id}`)).body;
        const isWhole = online && values[name] && Object.values(values).every(({ quality }) => quality === "good");
        return isWhole && seen.add(values[name].value).size > 1;
      }, `two readings of ${id}`);
    });
    await Promise.all(changed);
    // A loaded machine may make a simulated device miss its time.
    const switched = await waitFor(async () => {
      const { status, body } = await bridge.api("PUT", "/api/devices/relays/values/output2", { value: true });
      return status === 200 && body;
    }, "the relay to switch");
    t.true(switched.value);
  });
}
