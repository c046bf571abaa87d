// The line for memory, on a heap whose free bytes the test sets.
import test from "ava";
import { Guests } from "#modules/system/guests.js";
import { DOUBTFUL } from "#modules/system/places.js";
import { simulate } from "#test/support/simulation.js";

const KB = 1024;

function start(freeBytes) {
  const { platform, clock } = simulate();
  const heap = { freeBytes };
  platform.system.memory = () => ({ heapUsedBytes: 128 * KB - heap.freeBytes, heapLimitBytes: 128 * KB });
  platform.system.collectGarbage = () => {};
  const guests = new Guests(platform);
  const turns = [];
  const lineUp = (name, party, more) =>
    guests.lineUp({ party, onTurn: ({ isRunning }) => turns.push([name, isRunning]), ...more }, 3000);
  return { guests, clock, heap, turns, lineUp };
}

test("a request that is sent away for a newcomer is not called afterwards", async (t) => {
  const { guests, clock, heap, turns, lineUp } = start(4 * KB);
  for (const name of ["first", "second"]) {
    const ticket = lineUp(name, "udp");
    guests.add({ party: "udp", standing: DOUBTFUL, abort: () => ticket.end() });
  }
  lineUp("newcomer", "192.0.2.61", { placeBytes: 3 * KB });
  // Enough for a request, but not for the newcomer.
  heap.freeBytes = 17 * KB;
  await clock.runMs(500);
  t.deepEqual(turns, [["second", true]]);
});

test("a party's requests begin in the order in which they came", async (t) => {
  const { clock, turns, lineUp } = start(17 * KB);
  const [running, next] = ["running", "next", "on"].map((name) => lineUp(name, "udp"));
  running.end();
  await clock.runMs(10);
  next.end();
  lineUp("off", "udp");
  await clock.runMs(10);
  t.deepEqual(turns, [
    ["next", true],
    ["on", true],
  ]);
});
