/** Does what `Devices.push` does, in turns: a weather or I/O uplink has too many readings for one. */
import type { Device } from "../../devices/device.js";
import type { Devices } from "../../devices/devices.js";
import { matchMessage } from "../../devices/explain.js";
import { atOnce, type Turns } from "../../devices/format/decode.js";
import type { Reading, Values } from "../../devices/format/fields.js";
import type { DeviceContext } from "../../devices/format/profile.js";
import { deliver } from "../../devices/format/steps.js";

/** A value's first reading, which also makes its point, is the dear one. */
const READINGS_PER_TURN = 3;

/** The device as a `report` hook sees it, but with its readings held back. */
function holdingBack(device: Device, readings: Reading[]): DeviceContext {
  return {
    profile: device.profile,
    config: device.config,
    state: device.state,
    get points() {
      return device.points;
    },
    report: (reading) => void readings.push(reading),
    definePoints: (points) => device.definePoints(points),
    reconfigure: (patch) => device.reconfigure(patch),
    peers: () => device.peers(),
    polled: (answered) => device.polled(answered),
    sleep: (durationMs) => device.sleep(durationMs),
    utcMs: () => device.utcMs(),
  };
}

/** Returns what was decoded. Throws a Refusal, and takes no value, if the frame is short or unknown. */
export function* pushInTurns(devices: Devices, device: Device, frame: Uint8Array, args: Values): Turns<Values> {
  const matched = yield* matchMessage(device.profile, undefined, frame, device.config);
  yield 0;
  // Only the engine can queue an answer, and it words the refusal of a frame that nothing fits.
  if (!matched || matched.message.respond) return devices.push(device.id, frame, args);
  const readings: Reading[] = [];
  device.heard();
  atOnce(deliver(holdingBack(device, readings), matched.message, matched.decoded, args));
  for (let at = 0; at < readings.length; at++) {
    if (at % READINGS_PER_TURN === 0) yield 0;
    device.report(readings[at]);
  }
  return matched.decoded.result;
}
