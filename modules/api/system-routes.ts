import type { Bus } from "../bus/bus.js";
import type { Route } from "../http/route.js";
import type { Platform } from "../platform.js";
import type { Credentials } from "../system/auth/credentials.js";
import type { Log } from "../system/log.js";
import type { Updater } from "../system/update/updater.js";
import type { WallClock } from "../system/wall-clock.js";
import type { ConfigKeeper } from "./config-keeper.js";
import { Streamed, streamedJson } from "./json-pieces.js";
import type { OpenListener, RunningParts } from "./running-parts.js";

/** Lets the answer leave the network stack. */
const RESTART_DELAY_MS = 200;

export interface SystemParts {
  readonly platform: Platform;
  readonly log: Log;
  readonly clock: WallClock;
  readonly credentials: Credentials;
  readonly updater: Updater;
  readonly keeper: ConfigKeeper;
  readonly parts: RunningParts;
  readonly startedMs: number;
}

function busStatus(bus: Bus): object {
  const { serial, tcp, baud, format, timeoutMs } = bus.config;
  return { serial, tcp, baud, format, timeoutMs, ...bus.status() };
}

function briefBusStatus(bus: Bus): object {
  const { connected, requests, answered, timeouts, damaged } = bus.status();
  return { connected, requests, answered, timeouts, damaged };
}

function streamedBuses(buses: ReadonlyMap<string, Bus>, statusOf: (bus: Bus) => object): Streamed {
  return new Streamed("{}", [...buses.keys()], (name: string) => {
    const bus = buses.get(name);
    return bus && statusOf(bus);
  });
}

function listenerStatus({ listener }: OpenListener): object {
  return listener.status();
}

function briefListenerStatus({ listener }: OpenListener): object {
  const { protocol, port, clients } = listener.status();
  return { protocol, port, clients };
}

export function systemRoutes(context: SystemParts): Route[] {
  const { platform, log, clock, credentials, updater, keeper, parts, startedMs } = context;
  const { system } = platform;

  function identity(): Record<string, unknown> {
    const { address, mac } = platform.network.state();
    return {
      product: "ferry485",
      name: keeper.current.name,
      board: system.board,
      version: system.version,
      address: address ?? null,
      mac: mac ?? null,
      httpPort: parts.http?.port ?? null,
      claimed: credentials.isClaimed,
    };
  }

  function status(): Record<string, unknown> {
    return {
      name: keeper.current.name,
      board: system.board,
      version: system.version,
      uptimeSeconds: Math.floor((platform.nowMs() - startedMs) / 1000),
      restartReason: system.restartReason,
      time: clock.status(),
      memory: system.memory(),
      config: keeper.status(),
      update: updater.status(),
      http: parts.http?.status(),
      lorawan: parts.lorawan?.status(),
      mqtt: parts.mqtt?.status(),
      buses: streamedBuses(parts.buses, busStatus),
      listeners: new Streamed("[]", parts.listeners, listenerStatus),
    };
  }

  function briefStatus(): Iterator<string | Uint8Array> {
    const { name, board, version, uptimeSeconds, memory } = status();
    const buses = streamedBuses(parts.buses, briefBusStatus);
    const listeners = new Streamed("[]", parts.listeners, briefListenerStatus);
    return streamedJson({ name, board, version, uptimeSeconds, memory, brief: true, buses, listeners }).pieces;
  }

  function restartSoon(): void {
    const timer = platform.createTimer(() => {
      timer.close();
      system.restart();
    });
    log.write("restarting, as asked");
    timer.start(RESTART_DELAY_MS);
  }

  return [
    { method: "GET", path: "/api/identity", access: "read", handle: () => ({ json: identity() }) },
    {
      method: "GET",
      path: "/api/status",
      access: "read",
      handle: () => ({ ...streamedJson(status()), brief: briefStatus }),
    },
    {
      method: "GET",
      path: "/api/log",
      access: "admin",
      handle: () => streamedJson({ lines: log.lines(), previousRun: system.previousLog() }),
    },
    {
      method: "POST",
      path: "/api/restart",
      access: "admin",
      handle: () => ({ json: { restarting: true }, afterSent: restartSoon }),
    },
  ];
}
