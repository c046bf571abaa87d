import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { messageOf } from "../../../modules/system/errors.js";
import { CommandError, EXIT_UNREACHABLE, EXIT_USAGE } from "../exit-codes.js";
import { numberBetween } from "../option-values.js";
import { formatTable, printResult } from "../output.js";

const DISCOVERY_PORT = 48485;
/** A datagram may be lost. */
const ROUNDS = 3;
const BRIDGES_MAX = 4096;

interface DiscoverOptions {
  readonly to?: string[];
  readonly port: number;
  readonly wait: number;
  readonly json?: boolean;
}

interface Target {
  readonly address: string;
  readonly port: number;
}

interface Found extends Record<string, unknown> {
  readonly address: string;
}

/** One per network, since 255.255.255.255 leaves by one interface only. That one finds bridges on other subnets. */
export function broadcastAddresses(interfaces: ReturnType<typeof networkInterfaces>): string[] {
  const own = Object.values(interfaces).flatMap((entries) => entries ?? []);
  const directed = own
    .filter(({ family, internal }) => family === "IPv4" && !internal)
    .map(({ address, netmask }) => {
      const mask = netmask.split(".").map(Number);
      const octets = address.split(".").map((octet, at) => Number(octet) | (255 - mask[at]));
      return octets.join(".");
    });
  return [...new Set([...directed, "255.255.255.255"])];
}

async function targetOf(text: string, defaultPort: number): Promise<Target> {
  const [, host, typedPort] = /^([\w.-]+)(?::(\d+))?$/.exec(text.trim()) ?? [];
  const port = Number(typedPort ?? defaultPort);
  if (!host || port < 1 || port > 65535) throw new CommandError(`"${text}" is not ADDRESS or ADDRESS:PORT`, EXIT_USAGE);
  const { address } = await lookup(host, 4).catch(() => {
    throw new CommandError(`cannot look up ${host}`, EXIT_UNREACHABLE);
  });
  return { address, port };
}

function identityIn(datagram: Buffer, id: number): object | undefined {
  try {
    const answer = JSON.parse(datagram.toString());
    return answer.id === id && answer.status === 200 && typeof answer.body.name === "string" ? answer.body : undefined;
  } catch {
    return undefined;
  }
}

async function ask(targets: readonly Target[], waitMs: number): Promise<Found[]> {
  const id = randomInt(1, 2 ** 31);
  const request = JSON.stringify({ id, path: "/api/identity" });
  const found = new Map<string, Found>();
  const socket = createSocket("udp4", (datagram, { address, port }) => {
    const identity = identityIn(datagram, id);
    // Where the answer came from is what can be reached from here, whatever the bridge believes.
    if (identity && found.size < BRIDGES_MAX) found.set(`${address}:${port}`, { ...identity, address });
  });
  const send = ({ address, port }: Target): Promise<Error | null> =>
    new Promise((resolve) => socket.send(request, port, address, resolve));
  try {
    await once(socket.bind(), "listening");
    socket.setBroadcast(true);
    for (let round = 0; round < ROUNDS; round++) {
      const errors = await Promise.all(targets.map(send));
      if (errors.every(Boolean)) throw new CommandError(`cannot send: ${messageOf(errors[0])}`, EXIT_UNREACHABLE);
      await sleep(waitMs / ROUNDS);
    }
  } finally {
    socket.close();
  }
  return [...found].sort(([left], [right]) => left.localeCompare(right, "en", { numeric: true })).map(([, one]) => one);
}

async function discover(options: DiscoverOptions): Promise<void> {
  const names = options.to ?? broadcastAddresses(networkInterfaces());
  const bridges = await ask(await Promise.all(names.map((name) => targetOf(name, options.port))), options.wait * 1000);
  const rows = bridges.map((one) => [one.name, one.address, one.board, one.version, one.claimed ? "yes" : "no"]);
  const table = formatTable([["NAME", "ADDRESS", "BOARD", "VERSION", "CLAIMED"], ...rows]);
  if (options.json || bridges.length > 0) printResult(options.json, bridges, table);
  if (bridges.length === 0) {
    throw new CommandError("no bridge answered; a broadcast crosses no router, so try --to ADDRESS", EXIT_UNREACHABLE);
  }
}

export function register(program: Command): void {
  program
    .command("discover")
    .description("list the bridges on the local networks")
    .option("--to <address...>", "ask these addresses, each ADDRESS or ADDRESS:PORT, instead of broadcasting")
    .option(
      "--port <port>",
      "the port of the bridges' json-udp listener",
      numberBetween(1, 65535, true),
      DISCOVERY_PORT,
    )
    .option("--wait <seconds>", "how long to listen for answers", numberBetween(0.1, 600), 2)
    .option("--json", "print the result as JSON")
    .addHelpText("after", "\nExits with 3 if none answers.\n\nExample:\n  ferry485 discover --to 192.0.2.255")
    .action(discover);
}
