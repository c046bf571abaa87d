// Plain JavaScript, because it runs on a fresh clone before the compiler is installed.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../..", import.meta.url));

function npm(command) {
  // Standard output stays free for the command that is being set up: `bench --json` is parsed.
  const { status } = spawnSync(`npm ${command}`, { cwd: root, shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(`${root}/node_modules/typescript`)) npm("ci --ignore-scripts --include=dev --no-audit --no-fund");
npm("run --silent build");
