/** For a scan: which questions tell models apart, and which profile an answer points to. */
import { decodeFields } from "./format/decode.js";
import { encodeFields } from "./format/encode.js";
import type { Command, DeviceConfig, Profile } from "./format/profile.js";
import { isFault } from "./jobs.js";
import { PROFILES } from "./profiles/registry.js";

export interface Recognition {
  /** Undefined if the device refused the question, or the answer did not fit. */
  readonly model?: string;
  /** Undefined if no profile is sure of it. */
  readonly profile?: Profile;
}

function configFor(probe: Command, address: number): DeviceConfig {
  return { profile: "", address, pollMs: 0, offlineAfter: 1, protocol: probe.dialect.codecs[0] };
}

/** The distinct identity commands in a protocol. Each is a harmless read. */
export function probesFor(protocol: string, profiles: readonly Profile[] = PROFILES): Command[] {
  const commands = profiles.flatMap((profile) => profile.identity?.command ?? []);
  return [...new Set(commands)].filter((command) => command.dialect.codecs[0] === protocol);
}

export function probeFrame(probe: Command, address: number, sequence: number): Uint8Array {
  const { data } = encodeFields(probe.request ?? [], {});
  return probe.dialect.wrap(probe.code, data, { address, sequence, config: configFor(probe, address) });
}

export function recognise(
  probe: Command,
  request: Uint8Array,
  reply: Uint8Array,
  profiles: readonly Profile[] = PROFILES,
): Recognition {
  try {
    const { result } = decodeFields(probe.reply ?? [], probe.dialect.replyData(reply, request, configFor(probe, 0)));
    const askers = profiles.filter((profile) => profile.identity?.command === probe);
    const profile = askers.find((asker) => asker.identity?.verdict(result) === "yes");
    return { model: (profile ?? askers[0])?.identity?.model(result), profile };
  } catch (error) {
    if (isFault(error)) return {};
    throw error;
  }
}
