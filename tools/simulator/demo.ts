import type { Platform } from "../../modules/platform.js";
import { formatOf } from "../../modules/bus/line.js";
import { serveWire } from "./stream-master.js";
import { Wire, type WireOptions } from "./wire.js";

type Entry = Record<string, unknown>;

/** How to reach the running bridge. */
export interface DemoAccess {
  readonly host: string;
  /** "http://127.0.0.1:8080" */
  readonly url: string;
  readonly password: string;
  /** The port of the first listener of this protocol. */
  port(protocol: string): number;
  /** A curl command for a route that needs the password. */
  curl(method: string, path: string, body?: unknown): string;
}

export interface Suggestion {
  readonly title: string;
  command(access: DemoAccess): string;
}

export interface DemoBus {
  readonly wire: Wire;
  readonly port: number;
}

/** What each file in demo/ exports. */
export interface DemoShare {
  addToDemo(demo: Demo): void | Promise<void>;
}

export const MAIN_BUS = "main";

/** The simulated site, and the config by which a bridge finds it. Each of its buses is served on a TCP port. */
export class Demo {
  /** The simulator's own, not the bridge's: for a server of any other kind, such as a broker. */
  readonly platform: Platform;
  /** The bus that most devices share. They must keep its line settings, as TCP cannot carry a change. */
  readonly wire: Wire;
  readonly buses = new Map<string, DemoBus>();
  /** Parts of the bridge's config. `listeners` come after the default ones. */
  readonly config: { buses: Record<string, Entry>; listeners: Entry[]; devices?: Record<string, Entry> } & Entry = {
    buses: {},
    listeners: [],
  };
  readonly suggestions: Suggestion[] = [];

  constructor(platform: Platform, options: WireOptions) {
    this.platform = platform;
    this.wire = new Wire(platform, { ...options, record: false });
  }

  /** A further bus. `entry` adds to its config. */
  async addBus(name: string, options: WireOptions = {}, entry: Entry = {}): Promise<Wire> {
    const wire = new Wire(this.platform, { ...options, record: false });
    await this.serve(name, wire, 0, entry);
    return wire;
  }

  /** An entry of the config's `devices`, on the main bus unless it names another. */
  addDevice(id: string, entry: Entry): void {
    if (this.config.devices?.[id]) throw new Error(`the demo has two devices named ${id}`);
    (this.config.devices ??= {})[id] = { bus: MAIN_BUS, ...entry };
  }

  /** A command to try. The tests run every one, and want exit code 0. */
  suggest(title: string, command: Suggestion["command"]): void {
    this.suggestions.push({ title, command });
  }

  async serve(name: string, wire: Wire, askedPort: number, entry: Entry = {}): Promise<void> {
    const { network } = this.platform;
    const { port } = await serveWire(wire, network, askedPort);
    this.buses.set(name, { wire, port });
    this.config.buses[name] = { tcp: `${network.state().address}:${port}`, ...lineEntryOf(wire), ...entry };
  }
}

function lineEntryOf({ line }: Wire): Entry {
  return { baud: line.baud, format: formatOf(line) };
}

/** A reading that swings slowly about `middle`, so that the demo has something to show. */
export function drifting(middle: number, swing: number, periodSeconds: number): (nowMs: number) => number {
  return (nowMs) => middle + swing * Math.sin((2 * Math.PI * nowMs) / (periodSeconds * 1000));
}
