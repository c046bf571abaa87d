import { bytesOf } from "#test/support/vectors.js";

const PROTOCOLS = { 1: "spinel", 2: "modbus" };

/** The vector files spell their meanings in two ways. */
function normalised(meaning) {
  const entries = Object.entries(meaning).map(([key, value]) => [
    key.replace(/_(.)/g, (_, c) => c.toUpperCase()),
    value,
  ]);
  return Object.fromEntries(entries);
}

/** Where a Spinel case's request goes, and its signature. */
export function spinelTarget(vector) {
  const { address } = vector.meaning;
  if (vector.protocol === "spinel97") return { address, sequence: vector.request && bytesOf(vector.request)[5] };
  return { address: address === "$" ? 0xfe : address.charCodeAt(0) };
}

/** For `checkVector`: what a case of a system instruction must give, from its meaning. Undefined for any other case. */
export function expectSystem(vector) {
  const m = normalised(vector.meaning);
  const label = { product: m.productNumber, serial: m.serialNumber };
  const text = m.string ?? m.data;
  const stored = { offset: m.offset ?? m.position, text };
  const status = m.statusByte ?? parseInt(m.userStatus, 16);
  const character = m.statusCharacter ?? m.userStatus;
  const enabled = m.enabled ?? m.checksumChecked;
  const version = { product: m.productNumber, hardware: m.hardwareVersion, software: m.softwareVersion };
  const identity = { text, formats: m.formats, ...version };
  const link = { address: m.deviceAddress, baud: m.baud };
  if (m.unsolicited && text?.startsWith("Address:"))
    return { message: "serviceInfo", result: { ...link, protocol: 1 } };

  const identify = () => {
    if (m.serialNumber) return { command: "identifyBySerial", args: label, result: identity };
    if (text) return { command: "identify", result: identity };
    return { command: "readIoCounts", result: { inputs: m.inputs, outputs: m.outputs, thermometers: m.thermometers } };
  };
  const expected = {
    E4: { command: "enableConfiguration" },
    E0: { command: "setCommunication", args: { address: m.newAddress, baud: m.baud } },
    F0: { command: "readCommunication", result: link },
    EB: { command: "setAddressBySerial", args: { address: m.newAddress, ...label } },
    F3: identify(),
    FA: { command: "readProductionData", result: { ...label, other: (m.factoryData ?? m.other)?.replaceAll(" ", "") } },
    E2: { command: "writeUserData", args: stored },
    F2: { command: "readUserData", result: { text: text?.trim() } },
    E1: { command: "setStatus", args: { status } },
    F1: { command: m.runtimeSeconds ? "readRunTime" : "readStatus", result: { status, seconds: m.runtimeSeconds } },
    F4: { command: "readErrorCount", result: { errors: m.errors ?? m.errorCount } },
    EE: { command: "setChecksumChecking", args: { enabled } },
    FE: { command: "readChecksumChecking", result: { enabled } },
    E5: { command: "setByteTimeout", args: { timeoutMs: m.timeoutMs } },
    F5: { command: "readByteTimeout", result: { timeoutMs: m.timeoutMs } },
    E3: { command: "reset" },
    "8F": { command: "restoreDefaults" },
    ED: { command: "switchProtocol", args: { protocol: PROTOCOLS[m.protocolId] } },
    E: { command: "enableConfiguration66" },
    AS: { command: "setAddress66", args: { address: m.newAddress } },
    SS: { command: "setSpeed66", args: { baud: m.baud } },
    CP: { command: "readCommunication66", result: link },
    "?": { command: "identify66", result: identity },
    DW: { command: "writeUserData66", args: stored },
    DR: { command: "readUserData66", result: { text } },
    SW: { command: "setStatus66", args: { status: character } },
    SR: { command: "readStatus66", result: { status: character } },
    RE: { command: "reset66" },
  }[m.instruction?.replace("0x", "")];
  return expected && { ...spinelTarget(vector), ...expected };
}
