import { readdirSync } from "node:fs";
import { Command } from "commander";
import { messageOf } from "../../modules/system/errors.js";
import { rounded, type Measurement } from "./measurement.js";

interface Flags {
  readonly json?: boolean;
  readonly profile?: boolean;
  readonly check?: boolean;
}

async function loadMeasurements(): Promise<Measurement[]> {
  const folder = new URL("measurements/", import.meta.url);
  const files = readdirSync(folder).filter((name) => name.endsWith(".js"));
  return Promise.all(files.sort().map(async (name) => (await import(new URL(name, folder).href)).measurement));
}

function printRow(name: string, value: string, target: string, verdict = ""): void {
  console.log(`${name.padEnd(28)}${value.padStart(10)}${target.padStart(12)}  ${verdict}`.trimEnd());
}

/** Prints its rows, and returns its value: null if it failed. */
async function run(measurement: Measurement, flags: Flags): Promise<number | null> {
  const { key, target } = measurement;
  const targetText = "atMost" in target ? `≤ ${target.atMost}` : `≥ ${target.atLeast}`;
  try {
    const { value, details } = await measurement.measure(flags);
    const isMet = "atMost" in target ? value <= target.atMost : value >= target.atLeast;
    printRow(key, String(rounded(value)), targetText, isMet ? "met" : "MISSED");
    for (const line of details) console.log(`    ${line}`);
    if (!isMet && flags.check) process.exitCode = 1;
    return rounded(value);
  } catch (error) {
    printRow(key, "-", targetText, `FAILED: ${messageOf(error)}`);
    process.exitCode = 1;
    return null;
  }
}

// A reader such as `head` may leave early.
process.stdout.on("error", () => process.exit(1));

const all = await loadMeasurements();
const keys = all.map(({ key }) => key);
const command = new Command("npm run bench --")
  .argument("[keys...]", `measure only these: ${keys.join(", ")}`)
  .option("--json", "end with one line of JSON")
  .option("--profile", "say which functions cost the most, and what holds the heap")
  .option("--check", "fail if a target is missed")
  .parse();
const flags = command.opts<Flags>();
const unknown = command.args.find((key) => !keys.includes(key));
if (unknown) command.error(`there is no measurement "${unknown}"; there are ${keys.join(", ")}`);

const values: Record<string, number | null> = {};
printRow("Measurement", "Value", "Target");
for (const measurement of all) {
  if (command.args.length > 0 && !command.args.includes(measurement.key)) continue;
  values[measurement.key] = await run(measurement, flags);
}
if (flags.json) console.log(JSON.stringify(values));
