import { spawnSync } from "node:child_process";
import test from "ava";

/** A need is a program on PATH, "python:MODULE" for a module of Debian's Python, or {name, present}. */
export const DEBIAN_PYTHON = "/usr/bin/python3";

function isPresent(need) {
  if (typeof need === "object") return need.present;
  if (need.startsWith("python:")) return spawnSync(DEBIAN_PYTHON, ["-c", `import ${need.slice(7)}`]).status === 0;
  return spawnSync("sh", ["-c", 'PATH="$PATH:/usr/sbin" command -v "$1"', "sh", need]).status === 0;
}

/** Returns a `test.serial` for tests that need outside programs: skipped by name without them, failing in CI. */
export function testNeeding(...needs) {
  const missing = needs.filter((need) => !isPresent(need)).map((need) => need.name ?? need);
  if (missing.length === 0) return test.serial;
  const names = missing.join(", ");
  if (process.env.CI) return (title) => test.serial(title, (t) => t.fail(`CI must have ${names}`));
  return (title) => test.serial.skip(`${title} (skipped: needs ${names})`, () => {});
}
