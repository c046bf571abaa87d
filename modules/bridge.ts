/** The composition root: builds a bridge from a platform and a config. */
import { authRoutes } from "./api/auth-routes.js";
import { ConfigKeeper } from "./api/config-keeper.js";
import { configRoutes } from "./api/config-routes.js";
import { readConfig, type Config } from "./api/config.js";
import { decodeRoutes } from "./api/decode-routes.js";
import { deviceRoutes } from "./api/device-routes.js";
import { eventRoutes } from "./api/event-routes.js";
import { firmwareRoutes } from "./api/firmware-routes.js";
import { healthRoutes } from "./api/health-routes.js";
import { iqrfRoutes } from "./api/iqrf-routes.js";
import { jsonUdpKind } from "./api/json-udp.js";
import { metricsRoutes } from "./api/metrics-routes.js";
import { frameSource, monitorRoutes } from "./api/monitor-routes.js";
import { pageRoutes } from "./api/page-routes.js";
import { RunningParts } from "./api/running-parts.js";
import { scanRoutes } from "./api/scan-routes.js";
import { systemRoutes } from "./api/system-routes.js";
import { timeRoutes } from "./api/time-routes.js";
import { virtualMapRoutes } from "./api/virtual-map-routes.js";
import { WatchedRouter } from "./api/watched-router.js";
import { transactRoutes } from "./api/transact-routes.js";
import { TrialHealth } from "./api/trial-health.js";
import { Gate } from "./http/gate.js";
import type { Route } from "./http/route.js";
import { Router } from "./http/router.js";
import type { ListenerKind } from "./listeners/listener.js";
import { LISTENER_KINDS } from "./listeners/registry.js";
import type { Closable, Platform } from "./platform.js";
import { BUS_PROTOCOLS } from "./protocols/registry.js";
import { Credentials } from "./system/auth/credentials.js";
import { messageOf } from "./system/errors.js";
import { Log } from "./system/log.js";
import { hostLabelOf } from "./system/mdns/zone.js";
import { RecordStore } from "./system/record-store.js";
import { Updater } from "./system/update/updater.js";
import { WallClock } from "./system/wall-clock.js";

export interface BridgeOptions {
  /** Parsed JSON. A config stored through the API wins over it, unless it has changed since. */
  readonly config?: unknown;
  /** The admin password, on a host that is given one. */
  readonly password?: string;
}

export interface Bridge {
  /** "ferry485 ready: http 8080, modbus-tcp 5020" */
  readonly readyLine: string;
  readonly parts: RunningParts;
  readonly routes: readonly Route[];
  close(): void;
}

function resetToFactoryState(platform: Platform, log: Log): void {
  // The credentials go last: a power cut must not leave the old config open to a new claim.
  for (const record of ["config", "state", "credentials"] as const) new RecordStore(platform, record).erase();
  log.write("factory reset: the config, password, tokens and keys are erased");
}

function readyLineOf({ http, listeners }: RunningParts): string {
  const ports = listeners.map(({ config, listener }) => `, ${config.protocol} ${listener.port}`);
  return `ferry485 ready: http ${http?.port ?? "closed"}${ports.join("")}`;
}

async function assemble(
  platform: Platform,
  options: BridgeOptions,
  log: Log,
  credentials: Credentials,
  updater: Updater,
  owned: Closable[],
): Promise<Omit<Bridge, "close">> {
  const clock = new WallClock(platform);
  const routes: Route[] = [];
  const gate = new Gate(credentials, () => ({ name: hostLabelOf(keeper.current.name), http: keeper.current.http }));
  const router = new WatchedRouter(routes, gate, () => health.noteRequest());
  const kinds: ListenerKind[] = [...LISTENER_KINDS, jsonUdpKind(new Router(routes, gate))];
  const onDeviceChange = (id: string, patch: object): void => {
    keeper.amendDevice(id, patch);
    parts.applyVirtualMap(keeper.current);
  };
  const parts: RunningParts = new RunningParts({ platform, log, clock, router, kinds, onDeviceChange });
  const health: TrialHealth = new TrialHealth(platform, updater, () => [...parts.buses.values()], BUS_PROTOCOLS);
  owned.push(parts, health);

  const read = (source: unknown, wasAccepted = false): Config =>
    readConfig(source, platform, kinds, { blocks: parts.virtualMap.memory.blocks, wasAccepted });
  const target = {
    read: (source: unknown) => read(source, source !== options.config),
    apply: (config: Config) => parts.apply(config),
    isOnTrial: () => updater.isOnTrial(),
  };
  const keeper: ConfigKeeper = new ConfigKeeper(platform, log, target, options.config);
  owned.push(keeper);
  routes.push(
    ...systemRoutes({ platform, log, clock, credentials, updater, keeper, parts }),
    ...deviceRoutes(parts.devices),
    ...eventRoutes(parts.devices, frameSource(parts.monitor, parts.buses)),
    ...monitorRoutes(parts.monitor, parts.buses),
    ...healthRoutes(parts.vitals, parts.buses),
    ...virtualMapRoutes(parts.virtualMap),
    ...metricsRoutes(platform, parts, () => keeper.current.name),
    ...decodeRoutes(),
    ...transactRoutes(parts.buses),
    ...iqrfRoutes(parts.buses, platform),
    ...scanRoutes(parts.buses, parts.devices),
    ...configRoutes(keeper, read, platform.system.isBoard),
    ...authRoutes(credentials),
    ...timeRoutes(clock),
    ...firmwareRoutes(updater, health, () => keeper.current.update),
    ...pageRoutes(platform),
  );

  await keeper.start();
  const { problems } = keeper.status();
  if (problems.length > 0) updater.failTrial(problems[0]);
  else health.start();
  return { readyLine: readyLineOf(parts), parts, routes };
}

/** Rejects with a Refusal if the given config is bad, or on a PC if a port is taken. */
export async function startBridge(platform: Platform, options: BridgeOptions = {}): Promise<Bridge> {
  const log = new Log(platform);
  platform.system.onUncaught((error) => log.write(`internal error: ${messageOf(error)}`));
  if (platform.system.factoryResetRequested) resetToFactoryState(platform, log);
  const credentials = new Credentials(platform, options.password);
  const updater = new Updater(platform, log, () => credentials.updateKeys());
  const owned: Closable[] = [updater];
  const close = (): void => owned.splice(0).forEach((part) => part.close());
  try {
    return { ...(await assemble(platform, options, log, credentials, updater, owned)), close };
  } catch (error) {
    updater.failTrial(`it could not start: ${messageOf(error)}`);
    close();
    throw error;
  }
}
