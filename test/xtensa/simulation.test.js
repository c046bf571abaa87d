import { setImmediate } from "node:timers/promises";
import { soak } from "#tools/soak/soak.js";
import { BOARD_HEAP_BYTES } from "#tools/xs/host-process.js";
import { countReads } from "#tools/xtensa/count.js";
import { runOnXtensa } from "#tools/xtensa/run.js";
import { test } from "./support.js";

/** The simulated clients and devices, and the record of all that they said, share the bridge's heap. */
const SHARED_HEAP_BYTES = 4 << 20;
const RUN = { seed: 485, transactions: 40, crowd: "everyone" };

test("a seeded simulation of the whole bridge passes on the Xtensa, with the same events as on Node", async (t) => {
  const { reports, stackPeakSlots } = await runOnXtensa(
    `import { simulate } from "#tools/xtensa/guest/simulation.js";
     for (const options of inputs()) report(await simulate(options));`,
    { inputs: [RUN], heapBytes: SHARED_HEAP_BYTES },
  );
  const [{ counts, violation }] = reports;
  t.log(`${counts.transactions} transactions; ${stackPeakSlots} slots of stack`);
  t.is(violation, undefined);
  t.true(counts.transactions >= RUN.transactions && counts.answered > 0);
  t.deepEqual(counts, (await soak({ ...RUN, runJobs: setImmediate })).counts);
});

test("the bridge boots and serves reads on the board's host, in the board's heap", async (t) => {
  const { costs } = await countReads([{ baud: 115200, pieceBytes: 23, transactions: 5 }], "", BOARD_HEAP_BYTES);
  t.true(costs[0].instructions > 0);
});
