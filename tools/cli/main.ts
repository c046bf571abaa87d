#!/usr/bin/env node
import { readdirSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { packageVersion } from "../../hosts/node/package-files.js";
import { Refusal } from "../../modules/system/errors.js";
import { EXIT_OK, EXIT_USAGE, exitCodeOf } from "./exit-codes.js";

/** Every file in commands/ exports `register(program)`. */
async function createProgram(): Promise<Command> {
  const program = new Command("ferry485")
    .description("Runs, finds, configures and updates Ferry485 RS485-to-Ethernet bridges.")
    .version(packageVersion())
    .enablePositionalOptions()
    .exitOverride();
  const folder = new URL("commands/", import.meta.url);
  const files = readdirSync(folder).filter((name) => name.endsWith(".js"));
  const commands = await Promise.all(files.sort().map((name) => import(new URL(name, folder).href)));
  for (const { register } of commands) register(program);
  return program;
}

// A reader such as `head` may leave early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit();
});

try {
  await (await createProgram()).parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? EXIT_OK : EXIT_USAGE;
  } else if (error instanceof Refusal) {
    console.error(`ferry485: ${error.message}`);
    process.exitCode = exitCodeOf(error);
  } else {
    throw error;
  }
}
