/** What a lone frame means to a profile: for /api/decode, the monitor, and unsolicited frames. */
import { Refusal } from "../system/errors.js";
import { atOnce, decodeInTurns, Misfit } from "./format/decode.js";
import type { Decoded, Turns } from "./format/decode.js";
import type { Reading, Scalar, Values } from "./format/fields.js";
import { DeviceError } from "./format/profile.js";
import type { Command, DeviceConfig, DeviceContext, Message, Profile } from "./format/profile.js";
import { PointTable, templateOf } from "./points.js";

export interface ExplainedValue {
  readonly value: Scalar | null;
  readonly unit: string;
  readonly quality: "good" | "invalid";
  readonly reason?: string;
  readonly time?: string;
}

export interface Explanation {
  readonly role: "request" | "reply" | "message" | "unknown";
  /** The command or message. */
  readonly name?: string;
  readonly arguments?: Values;
  readonly result?: Values;
  /** The device's error code, in words. */
  readonly refusal?: string;
  readonly values: Record<string, ExplainedValue>;
}

export interface MatchedMessage {
  readonly message: Message;
  readonly decoded: Decoded;
}

/** Takes a profile's readings in place of a device, and changes nothing. */
class StandIn implements DeviceContext {
  readonly profile: Profile;
  readonly config: DeviceConfig;
  readonly state: Record<string, unknown>;
  readonly values: Record<string, ExplainedValue> = {};
  points: PointTable;

  constructor(profile: Profile, config: DeviceConfig, real?: DeviceContext) {
    this.profile = profile;
    this.config = config;
    this.points = real?.points ?? profile.pointsFor?.(config) ?? new PointTable();
    this.state = {};
  }

  report({ name, value, reason, unit, timeMs }: Reading): void {
    const point = this.points.find(name) ?? templateOf(this.profile, name)?.template;
    const time = timeMs === undefined ? undefined : new Date(timeMs).toISOString();
    if (time !== undefined && time < (this.values[name]?.time ?? "")) return;
    const isGood = value !== null && (typeof value !== "number" || Number.isFinite(value));
    this.values[name] = {
      value: isGood ? value : null,
      unit: unit ?? point?.unit ?? "",
      quality: isGood ? "good" : "invalid",
      reason: isGood ? undefined : (reason ?? "invalid"),
      time,
    };
  }

  definePoints(points: PointTable): void {
    this.points = points;
  }

  peers(): DeviceContext[] {
    return [];
  }

  utcMs(): undefined {
    return undefined;
  }

  reconfigure(): void {}
  polled(): void {}
  sleep(): void {}
}

/** The first entry that `attempt` fits. If some were tried and none fitted, the first misfit is thrown. */
function* firstFit<Entry extends Command | Message, Fit>(
  entries: readonly Entry[],
  codec: string | undefined,
  attempt: (entry: Entry) => Turns<Fit> | undefined,
): Turns<{ entry: Entry; fit: Fit } | undefined> {
  let misfit;
  for (let at = 0; at < entries.length; at++) {
    const entry = entries[at];
    if (codec !== undefined && !entry.dialect.codecs.includes(codec)) continue;
    try {
      const work = attempt(entry);
      if (work) return { entry, fit: yield* work };
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      misfit ??= new Misfit(`${entry.name}: ${error.message}`);
    }
  }
  if (misfit) throw misfit;
  return undefined;
}

export function* matchMessage(
  profile: Profile,
  codec: string | undefined,
  frame: Uint8Array,
  config: DeviceConfig,
): Turns<MatchedMessage | undefined> {
  const found = yield* firstFit(profile.messages ?? [], codec, (message) => {
    const data = message.dialect.messageData?.(frame, message.code, config);
    return data && decodeInTurns(message.fields, data);
  });
  return found && { message: found.entry, decoded: found.fit };
}

function matchRequest(
  device: StandIn,
  codec: string,
  frame: Uint8Array,
): { command: Command; args: Values } | undefined {
  const found = atOnce(
    firstFit(device.profile.commands, codec, (command) => {
      const data = command.dialect.requestData(frame, command.code, device.config);
      return data && decodeInTurns(command.request ?? [], data);
    }),
  );
  return found && { command: found.entry, args: found.fit.result };
}

function collect(device: StandIn, entry: Command | Message, decoded: Decoded, args: Values): Explanation["values"] {
  for (const reading of decoded.readings) device.report(reading);
  entry.report?.(device, decoded.result, args);
  return device.values;
}

function* explainReply(
  device: StandIn,
  command: Command,
  frame: Uint8Array,
  request?: Uint8Array,
  args?: Values,
): Turns<Explanation> {
  const about = { role: "reply", name: command.name, arguments: args } as const;
  try {
    const data = command.dialect.replyData(frame, request, device.config);
    const decoded = yield* decodeInTurns(command.reply ?? [], data, args);
    return { ...about, result: decoded.result, values: collect(device, command, decoded, args ?? {}) };
  } catch (error) {
    if (error instanceof DeviceError) return { ...about, refusal: error.message, values: {} };
    throw error;
  }
}

function explainMessage(device: StandIn, codec: string, frame: Uint8Array): Explanation | undefined {
  const matched = atOnce(matchMessage(device.profile, codec, frame, device.config));
  if (!matched) return undefined;
  const { message, decoded } = matched;
  return { role: "message", name: message.name, result: decoded.result, values: collect(device, message, decoded, {}) };
}

function explainAlone(device: StandIn, codec: string, frame: Uint8Array): Explanation | undefined {
  let misfit;
  try {
    const asked = matchRequest(device, codec, frame);
    if (asked) return { role: "request", name: asked.command.name, arguments: asked.args, values: {} };
  } catch (error) {
    // Not every protocol shows a frame's direction.
    if (!(error instanceof Misfit)) throw error;
    misfit = error;
  }
  const explanation =
    explainMessage(device, codec, frame) ??
    atOnce(
      firstFit(device.profile.commands, codec, (command) =>
        command.dialect.answers?.(frame, command.code) ? explainReply(device, command, frame) : undefined,
      ),
    )?.fit;
  if (!explanation && misfit) throw misfit;
  return explanation;
}

export interface Frames {
  /** The name of the codec that has checked them. */
  readonly codec: string;
  readonly frame: Uint8Array;
  /** The frame that `frame` answers. */
  readonly request?: Uint8Array;
}

/** Throws a Misfit for a frame that has a known code but not its layout. `real` lends its points' names and units. */
export function explain(profile: Profile, config: DeviceConfig, frames: Frames, real?: DeviceContext): Explanation {
  const { codec, frame, request } = frames;
  const speaks = (entry: Command | Message): boolean => entry.dialect.codecs.includes(codec);
  if (!profile.commands.some(speaks) && !profile.messages?.some(speaks)) {
    throw new Refusal(`profile: ${profile.name} does not speak ${codec}`);
  }
  const device = new StandIn(profile, { ...config, protocol: codec }, real);
  const unknown = { role: "unknown", values: {} } as const;
  if (!request) return explainAlone(device, codec, frame) ?? unknown;
  const message = explainMessage(device, codec, frame);
  if (message) return message;
  const asked = matchRequest(device, codec, request);
  return asked ? atOnce(explainReply(device, asked.command, frame, request, asked.args)) : unknown;
}

const WORDS_CHARS_MAX = 160;

/** One line: "measure: value 25299". Undefined for a frame that the profile does not know. */
export function inWords({ role, name, arguments: args, result, refusal, values }: Explanation): string | undefined {
  if (role === "unknown") return undefined;
  let details = Object.entries(values).map(
    ([key, { value, unit, reason }]) => `${key} ${value === null ? `(${reason})` : `${value} ${unit}`.trim()}`,
  );
  if (details.length === 0) {
    details = Object.entries((role === "request" ? args : result) ?? {}).map(
      ([key, value]) => `${key} ${JSON.stringify(value)}`,
    );
  }
  const said = refusal ?? (details.join(", ") || (role === "reply" ? "done" : ""));
  return `${name}${said ? `: ${said}` : ""}`.slice(0, WORDS_CHARS_MAX);
}
