/** What the binary and the ASCII table share. */
import { Refusal } from "../../../system/errors.js";
import { frozen } from "../../format/fields.js";
import type { Values } from "../../format/fields.js";
import type { Command, DeviceContext, Identity, Steps } from "../../format/profile.js";
import { send } from "../../format/steps.js";
import { readUmbOptions, startDiscovery } from "./discovery.js";

export type Entry = Omit<Command, "dialect">;

export const UMB_BASICS = frozen({
  address: { min: 0x1001, max: 0xe0ff, default: 0x7001 },
  factoryLine: { baud: 19200, format: "8N1" },
  points: [],
  readOptions: readUmbOptions,
  start: startDiscovery,
});

/** Every device that speaks UMB is one: the name only says which. */
export function identityBy(command: Command): Identity {
  return { command, model: (result) => String(result.name), verdict: (result) => (result ? "yes" : "maybe") };
}

/** An ID is the low byte of the address. Without an `id`, the command restores the factory's. */
export function* changeId(device: DeviceContext, args: Values, command: Command): Steps<Values> {
  const address = ((device.config.address ?? 0) & 0xf000) | Number(args.id ?? 1);
  if (device.peers().some(({ config }) => config.address === address && config.profile.startsWith("umb"))) {
    throw new Refusal(`id: ${address & 0xff} belongs to another device of this class already`, 409);
  }
  const result = yield* send(device, command, args);
  device.reconfigure({ address });
  return result;
}
