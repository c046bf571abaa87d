import type { Route } from "../http/route.js";
import type { System } from "../platform.js";
import { Refusal } from "../system/errors.js";
import { heapGrowthOf, shareUnchangedDevices } from "./config-cost.js";
import type { ConfigKeeper } from "./config-keeper.js";
import { keepingSecrets, secretsToEnter, withoutSecrets } from "./config-secrets.js";
import type { Config } from "./config.js";
import { streamedJson, streamedObject } from "./json-pieces.js";

/** Below that, it is the free heap that decides. */
const BOARD_BODY_BYTES_MAX = 24 * 1024;
const PC_BODY_BYTES_MAX = 1024 * 1024;

export function configRoutes(
  keeper: ConfigKeeper,
  read: (source: unknown) => Promise<Config>,
  system: System,
): Route[] {
  return [
    {
      method: "GET",
      path: "/api/config",
      access: "admin",
      handle() {
        const shown = withoutSecrets(keeper.current);
        const { buses, devices } = keeper.current;
        return streamedJson({ ...shown, buses: streamedObject(buses), devices: streamedObject(devices) });
      },
    },
    {
      method: "PUT",
      path: "/api/config",
      access: "admin",
      bodyBytesMax: system.isBoard ? BOARD_BODY_BYTES_MAX : PC_BODY_BYTES_MAX,
      async handle({ body, memory }) {
        if (body === undefined) throw new Refusal("send the whole config as the request's body");
        const readingBytes = shareUnchangedDevices(body, keeper.current);
        memory?.reserve(readingBytes, "this config");
        await keeper.change(() =>
          read(body).then((next) => {
            memory?.reserve(heapGrowthOf(keeper.current, next), "this config");
            return keepingSecrets(next, keeper.current);
          }),
        );
        const secretsNeeded = secretsToEnter(body, keeper.current);
        const { revertsInSeconds } = keeper.status();
        const stored = revertsInSeconds === undefined;
        const confirm = stored ? undefined : "POST /api/config/confirm at the new address, or this change is undone";
        return { json: { stored, revertsInSeconds, confirm, secretsNeeded } };
      },
    },
    {
      method: "POST",
      path: "/api/config/confirm",
      access: "admin",
      handle() {
        keeper.confirm();
        return { json: { stored: true } };
      },
    },
  ];
}
