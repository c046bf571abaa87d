import { needOf, run } from "#test/hosts/linux-support.js";
import { testNeeding } from "#test/support/programs.js";

// To the collector, a run of spaces reads as a regular expression at a wild address.
const SCRIPT = `
  const { system } = platform;
  system.collectGarbage();
  for (let count = 0; count < 50; count++) " ".repeat(1000);
  system.collectGarbage();
  const holey = [];
  for (let index = 0; index < 100; index++) {
    holey[index] = index;
    new Uint8Array(1); // So that the array cannot grow in place.
  }
  holey[1000] = 100;
  system.collectGarbage();
  report(holey.reduce((sum, item) => sum + item));`;

for (const variant of ["normal", "32-bit"]) {
  testNeeding(needOf(variant))(
    `an array with holes survives a collection over a client's old bytes (${variant})`,
    async (t) => {
      t.deepEqual(await run(SCRIPT, { variant }), [5050]);
    },
  );
}
