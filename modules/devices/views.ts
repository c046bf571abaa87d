/** Devices as JSON text, in pieces small enough for one turn each. */
import type { Device } from "./device.js";
import type { PointTable } from "./points.js";

const VALUES_PER_PIECE = 4;

export function healthOf(device: Device): object {
  const { id, online, status, problem, model } = device;
  return { id, online, status, problem, model };
}

function headOf(device: Device): string {
  const { profile, bus, address, label, pollMs } = device.config;
  const ageMs = device.ageMs() < Infinity ? Math.round(device.ageMs()) : null;
  const head = JSON.stringify({ ...healthOf(device), label, profile, bus, address, pollMs, ageMs });
  return `${head.slice(0, -1)},"values":{`;
}

/** `points` may have been redefined since the piece before. */
function membersOf(device: Device, points: PointTable, from: number): string {
  const members = [];
  for (let at = from; at < Math.min(points.length, from + VALUES_PER_PIECE); at++) {
    const index = device.points === points ? at : device.points.indexOf(points.nameAt(at));
    if (index < 0) continue;
    const point = device.points.at(index);
    const { kind, label, quantity, min, max } = point;
    const about = { kind, label, quantity, writable: point.write && true, min, max };
    members.push(`${JSON.stringify(point.name)}:${JSON.stringify(Object.assign(device.valueAt(index, point), about))}`);
  }
  return members.join(",");
}

/** The work is done in plain functions: a suspended generator keeps all that its variables last held. */
export function* deviceJson(device: Device): Generator<string> {
  const { points } = device;
  let isEmpty = true;
  function pieceFrom(at: number): string {
    const members = membersOf(device, points, at);
    const lead = at === 0 ? headOf(device) : members && !isEmpty ? "," : "";
    isEmpty &&= members === "";
    return lead + members + (at + VALUES_PER_PIECE < points.length ? "" : "}}");
  }
  for (let at = 0; at === 0 || at < points.length; at += VALUES_PER_PIECE) yield pieceFrom(at);
}

/** A value that is not good is null, so the rest can be left out. */
export function* briefDeviceJson(device: Device): Generator<string> {
  const { id, online, status, points } = device;
  yield `${JSON.stringify({ id, online, status, brief: true }).slice(0, -1)},"values":{`;
  for (let at = 0; at < points.length && device.points === points; at++) {
    const point = points.at(at);
    const { value, unit } = device.valueAt(at, point);
    yield `${at === 0 ? "" : ","}${JSON.stringify(point.name)}:${JSON.stringify({ value, unit })}`;
  }
  yield "}}";
}
