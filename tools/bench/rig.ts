/** The real bridge on XS, between clients and devices that run here, so that its counters hold only its own work. */
import type { ImageOptions } from "../xs/bundle.js";
import type { HostOptions, HostProcess } from "../xs/host-process.js";
import { startOnXs } from "../xs/run.js";
import { Client } from "./client.js";
import { startDevices, type Devices } from "./devices.js";
import { ALL_TRAFFIC, type Traffic } from "./traffic.js";

export const PASSWORD = "only for the benchmark";

export interface RigOptions extends HostOptions, ImageOptions {
  /** Added to the config, which has HTTP, one bus named "main" and a listener for each traffic. */
  readonly config?: object;
  /** What is on that bus; by default, only what the traffic needs. The rig closes it. */
  readonly devices?: Devices;
}

export interface Rig {
  readonly host: HostProcess;
  readonly remarks: readonly string[];
  /** By its name in the ready line. */
  port(listener: string): number;
  connect(traffic: Traffic): Promise<Client>;
}

export async function withRig<T>(options: RigOptions, use: (rig: Rig) => Promise<T>): Promise<T> {
  const devices = options.devices ?? (await startDevices());
  const clients: Client[] = [];
  let host: HostProcess | undefined;
  try {
    const listeners = ALL_TRAFFIC.map(({ listener }) => ({ protocol: listener, port: 0, bus: "main" }));
    const config = {
      version: 1,
      http: { port: 0 },
      buses: { main: devices.bus },
      listeners,
      ...devices.config,
      ...options.config,
    };
    const launch = { config, bind: "127.0.0.1", dataDir: undefined, password: PASSWORD };
    let onReady: (line: string) => void;
    const ready = new Promise<string>((resolve) => (onReady = resolve));
    const onLine = (line: string): void => void (line.startsWith("ferry485 ready") && onReady(line));
    host = await startOnXs(launch, onLine, { crashesMax: 1, watchdogMs: 120_000, ...options });
    const readyLine = await Promise.race([ready, host.exited]);
    if (typeof readyLine === "number") throw new Error(`the bridge ended with status ${readyLine}`);
    const port = (listener: string): number => Number(new RegExp(` ${listener} (\\d+)`).exec(readyLine)?.[1]);
    async function connect(traffic: Traffic): Promise<Client> {
      const client = await Client.connect(port(traffic.listener), traffic);
      clients.push(client);
      return client;
    }
    return await use({ host, remarks: devices.remarks, port, connect });
  } finally {
    for (const client of clients) client.close();
    await host?.kill();
    await devices.close();
  }
}
