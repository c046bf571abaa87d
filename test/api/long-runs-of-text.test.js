/**
 * For each repeat of `+` or `*`, XS keeps a way back of 30 bytes or more, outside the JavaScript heap. A board has
 * room for a few hundred, and restarts if it finds none.
 */
import test from "ava";
import { simulateBridge } from "#test/support/simulated-bridge.js";
import { requestsWithRuns } from "./long-runs-of-text.js";

const REPEATS_MAX = 300;
const { exec } = RegExp.prototype;

/** The single characters and sets that a pattern repeats without a limit. */
function repeatedIn(source) {
  const atom = /(\[(?:\\.|[^\]\\])*\]|\\.|[^\\])([*+]|\{\d+,\})?/gs;
  const atoms = [];
  for (let found; (found = exec.call(atom, source));) if (found[2] && found[1] !== ")") atoms.push(found[1]);
  return atoms;
}

test("no pattern is left to repeat over a long run of a request's text", async (t) => {
  const { api } = await simulateBridge({}, { isBoard: true });
  const offenders = new Set();
  let longTexts = 0;
  RegExp.prototype.exec = function (text) {
    if (text.length > REPEATS_MAX && new Error().stack.split("\n", 6).some((line) => line.includes("/modules/"))) {
      longTexts++;
      const hasRun = (atom) => exec.call(new RegExp(`${atom}{${REPEATS_MAX}}`, this.flags.replace("y", "")), text);
      if (repeatedIn(this.source).some(hasRun)) offenders.add(String(this));
    }
    return exec.call(this, text);
  };
  t.teardown(() => (RegExp.prototype.exec = exec));
  for (const length of [400, 600]) {
    for (const [method, path, { body, headers }] of requestsWithRuns(length)) {
      const { status } = await api.call(method, path, body, { headers, from: "192.0.2.21" });
      t.not(status, 500);
    }
  }
  t.true(longTexts > 0);
  t.deepEqual([...offenders], []);
});
