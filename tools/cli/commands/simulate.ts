import { InvalidArgumentError, Option, type Command } from "commander";
import { NodeHost } from "../../../hosts/node/platform.js";
import type { Platform } from "../../../modules/platform.js";
import { encodeHex } from "../../../modules/bytes/hex.js";
import { messageOf } from "../../../modules/system/errors.js";
import { MAIN_BUS, type Demo } from "../../simulator/demo.js";
import { startDemo } from "../../simulator/node/load-demo.js";
import { openPty, type Pty } from "../../simulator/node/pty.js";
import { FAULTS, type FaultRates } from "../../simulator/station.js";
import { StreamMaster } from "../../simulator/stream-master.js";
import type { Wire, WireFrame } from "../../simulator/wire.js";
import { CommandError, EXIT_FAILED } from "../exit-codes.js";
import { baudOption, bindOption, formatOption, untilSignalled, wholeNumber } from "../run-options.js";

const DEFAULT_PORT = 4850;

interface SimulateOptions extends FaultRates {
  port?: number;
  pty?: string;
  serial?: string;
  bind: string;
  baud: number;
  format: string;
  echo?: boolean;
  seed: number;
  trace?: boolean;
}

const FAULT_HELP: Record<(typeof FAULTS)[number], string> = {
  noise: "stray bytes lead a reply",
  split: "a reply pauses midway",
  silence: "a reply is lost",
  late: "a reply comes late",
  double: "a reply is sent twice",
  damage: "one bit of a reply flips",
  babble: "garbage replaces a reply",
};

function parseChance(text: string): number {
  const match = /^(\d*[.,]?\d+)\s*(%?)$/.exec(text);
  const chance = Number(match?.[1].replace(",", ".")) / (match?.[2] ? 100 : 1);
  if (chance <= 1) return chance;
  throw new InvalidArgumentError("It must be a chance from 0 to 1, or a percentage such as 5%.");
}

function trace({ startMs, from, bytes, collided }: WireFrame): void {
  const hex = encodeHex(bytes).replace(/..(?!$)/g, "$& ");
  console.log(`${(startMs / 1000).toFixed(3).padStart(9)} ${from}: ${hex}${collided ? " (collided)" : ""}`);
}

/** Resolves once the port is open, with a promise of the reason for its loss. */
function joinSerial(wire: Wire, platform: Platform, path: string): Promise<{ lost: Promise<string> }> {
  return new Promise((resolve, reject) => {
    const lost = new Promise<string>((onLost) => {
      const master: StreamMaster = new StreamMaster(
        wire,
        (events) =>
          platform.openSerial(path, wire.line, {
            onReadable: () => events.onReadable(),
            onClosed: (reason) => events.onClosed(reason),
            onWritable() {
              resolve({ lost });
              master.onWritable();
            },
          }),
        (reason) => {
          reject(new CommandError(`${path}: ${reason}`, EXIT_FAILED));
          onLost(reason);
        },
      );
    });
  });
}

function describe(demo: Demo, options: SimulateOptions): void {
  const path = options.pty ?? options.serial;
  for (const [name, { wire }] of demo.buses) {
    const { tcp, baud, format } = demo.config.buses[name];
    console.log(`bus ${name} on ${tcp}${name === MAIN_BUS && path ? ` and ${path}` : ""}, ${baud} ${format}`);
    for (const station of wire.stations) console.log(`  ${station.model.name}`);
    if (options.trace) wire.onFrame = trace;
  }
  console.log(`simulator ready: tcp ${demo.buses.get(MAIN_BUS)?.port}`);
}

async function simulate(options: SimulateOptions): Promise<void> {
  const stopped = untilSignalled();
  const path = options.pty ?? options.serial;
  const port = options.port ?? (path === undefined ? DEFAULT_PORT : 0);
  const platform = new NodeHost({ bind: options.bind }).boot();
  let pty: Pty | undefined;
  try {
    const demo = await startDemo(platform, { ...options, faults: options }, port).catch((error) => {
      throw new CommandError(`cannot listen on ${options.bind}:${port}: ${messageOf(error)}`, EXIT_FAILED);
    });
    if (options.pty !== undefined) pty = await openPty(options.pty, String(demo.config.buses[MAIN_BUS].tcp));
    const tty = options.serial === undefined ? pty : await joinSerial(demo.wire, platform, options.serial);
    describe(demo, options);
    const reason = await Promise.race(tty ? [stopped, tty.lost] : [stopped]);
    if (reason) throw new CommandError(`${path}: ${reason}`, EXIT_FAILED);
  } finally {
    await pty?.close();
    platform.close();
  }
}

export function register(program: Command): void {
  const command = program
    .command("simulate")
    .description("serve a simulated RS485 bus on a TCP port, a pty or a serial port")
    .option("--port <number>", `the TCP port; 0 picks a free one (default: ${DEFAULT_PORT})`, wholeNumber(0, 65535))
    .addOption(new Option("--pty <path>", "also make a pty, linked at this path (needs socat)").conflicts("serial"))
    .option("--serial <path>", "also answer on this serial port or existing pty")
    .addOption(bindOption())
    .addOption(baudOption())
    .addOption(formatOption())
    .option("--trace", "print every frame")
    .option("--echo", "a client hears what it sends");
  for (const fault of FAULTS) command.option(`--${fault} <chance>`, FAULT_HELP[fault], parseChance);
  command
    .option("--late-ms <ms>", "how late a late reply is (default: 600)", wholeNumber(1, 600_000))
    .option("--split-ms <ms>", "how long a split reply pauses (default: 16)", wholeNumber(1, 600_000))
    .option("--seed <number>", "the same seed gives the same faults", wholeNumber(0, 2 ** 32 - 1), 1)
    .addHelpText("after", "\nExample:\n  ferry485 simulate --pty /tmp/rs485 --noise 0.1 --trace")
    .action(simulate);
}
