import { hasStatus, path, request } from "../api/client.js";
import type { Entry } from "../api/types.js";
import { Store } from "./store.js";

export interface Place {
  readonly protocol: string;
  readonly address: number;
  readonly baud?: number;
  readonly format?: string;
  readonly advice?: string;
}

export interface Found extends Place {
  readonly model: string | null;
  readonly profile: string | null;
  readonly serial?: string;
  readonly id?: string;
  readonly configured?: string;
}

export interface Scan {
  readonly state: "running" | "done" | "cancelled";
  readonly progress: number;
  readonly trying?: string | null;
  readonly error?: string | null;
  readonly found: readonly Found[];
  readonly clashes: readonly (Place & { readonly canReaddress: boolean })[];
  readonly proposed: { readonly devices: Record<string, Entry> };
}

/** The scan that this page last started. It goes on while other views are looked at. */
export const latestScan = new Store<{ readonly bus: string; readonly startedMs: number } | undefined>(undefined);

export const scanPath = (bus: string): string => path`/api/buses/${bus}/scan`;

/** Joins one that is running already. */
export async function startScan(bus: string, options: Entry = {}): Promise<void> {
  try {
    await request("POST", scanPath(bus), options);
  } catch (error) {
    const other = hasStatus(error, 409) && (await request<Scan>("GET", scanPath(bus)).catch(() => undefined));
    if (!other || other.state !== "running") throw error;
  }
  latestScan.set({ bus, startedMs: Date.now() });
}
