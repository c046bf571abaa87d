/** Stands in for the SDK's linker in its makefile: `link.js REAL_XSL ARGUMENTS…` runs that, and shrinks what it wrote. */
import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { withoutDeadCode } from "./dead-code.js";
import { withSharedSlots } from "./shared-slots.js";

const [xsl, ...args] = process.argv.slice(2);
const { status, stderr } = spawnSync(xsl, args, {
  stdio: ["ignore", "inherit", "pipe"],
  encoding: "utf8",
  maxBuffer: Infinity,
});
// It warns of each generator and each captured parameter, by the thousand, and nothing writes to those.
process.stderr.write((stderr ?? "").replace(/^### warning: .*(prototype: not frozen|no const)\n/gm, ""));
if (status === 0) {
  const file = join(args[args.indexOf("-o") + 1], "mc.xs.c");
  const source = readFileSync(file, "latin1");
  // If the next step fails, make must not take the file for a finished one.
  rmSync(file);
  writeFileSync(file, withSharedSlots(withoutDeadCode(source, "firmware")), "latin1");
} else process.exitCode = status ?? 1;
