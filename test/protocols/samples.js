import { dpaFrame } from "#tools/simulator/devices/iqrf-coordinator.js";
import { bytesOf, bytesOfText, loadVectors, wiredExchanges } from "#test/support/vectors.js";

export const PYMODBUS_EXCHANGES = loadVectors("modbus").map((vector) => ({
  ...vector,
  request: bytesOf(vector.request),
  response: vector.response ? bytesOf(vector.response) : undefined,
}));

/** No document prints a frame of format 65: these are format 97 examples, spelt by its rules. */
const FORMAT_65_EXCHANGES = [
  ["read-inputs", "*A01x31\r", "*A01x0002C2\r"],
  ["universal", "*AFE2F0\r", "*A312003106\r"],
  ["set-notify", "*A31A100103\r", "*A31A00\r"],
].map(([name, request, response]) => ({
  name,
  protocol: "spinel65",
  request: bytesOfText(request),
  response: bytesOfText(response),
}));

/** The documents print DPA without its framing, which the simulated coordinator adds. */
const DPA_EXCHANGES = ["iqrf", "iqhome", "iqrf-daemon"]
  .flatMap(loadVectors)
  .filter(({ protocol }) => protocol === "dpa")
  .map(({ name, protocol, request, response }) => ({
    name,
    protocol,
    request: dpaFrame([...bytesOf(request)]),
    response: response ? dpaFrame([...bytesOf(response)]) : undefined,
  }));

export const ALL_EXCHANGES = [...wiredExchanges(), ...DPA_EXCHANGES, ...PYMODBUS_EXCHANGES, ...FORMAT_65_EXCHANGES];

/** Each frame of a protocol by itself; a reply has its `request`, if there is one. */
export function framesOf(protocol) {
  return ALL_EXCHANGES.filter((exchange) => exchange.protocol === protocol)
    .flatMap(({ name, request, response }) => [
      { title: `${name} request`, side: "request", frame: request },
      { title: `${name} reply`, side: "reply", frame: response, request },
    ])
    .filter(({ frame }) => frame);
}
