/** Devices as JSON text, in pieces small enough for one turn each. */
import type { Device } from "./device.js";

const VALUES_PER_PIECE = 6;

export function healthOf(device: Device): object {
  const { id, online, status, problem, model } = device;
  return { id, online, status, problem, model };
}

export function* deviceJson(device: Device): Generator<string> {
  const { profile, bus, address, label, pollMs } = device.config;
  const ageMs = device.ageMs() < Infinity ? Math.round(device.ageMs()) : null;
  const head = JSON.stringify({ ...healthOf(device), label, profile, bus, address, pollMs, ageMs });
  let piece = `${head.slice(0, -1)},"values":{`;
  const { points } = device;
  let separator = "";
  for (let at = 0; at < points.length; at++) {
    if (at > 0 && at % VALUES_PER_PIECE === 0) {
      yield piece;
      piece = "";
    }
    // The points may have been redefined between two pieces.
    const index = device.points === points ? at : device.points.indexOf(points.nameAt(at));
    if (index < 0) continue;
    const point = device.points.at(index);
    const { kind, label, quantity, min, max } = point;
    const about = { kind, label, quantity, writable: point.write && true, min, max };
    piece += `${separator}${JSON.stringify(point.name)}:${JSON.stringify(Object.assign(device.valueAt(index, point), about))}`;
    separator = ",";
  }
  yield `${piece}}}`;
}
