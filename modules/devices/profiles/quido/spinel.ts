import type { Values } from "../../format/fields.js";
import { profile } from "../../format/profile.js";
import type { Command, DeviceContext, Steps } from "../../format/profile.js";
import { call } from "../../format/steps.js";
import { namedLike } from "../spinel/identity.js";
import {
  FACTORY_LINE,
  followProtocol,
  SPINEL_ADDRESS,
  SYSTEM_66,
  SYSTEM_97,
  SYSTEM_MESSAGES,
} from "../spinel/system.js";
import {
  clearingCounters,
  COUNT_OPTIONS,
  countsIn,
  defineIo,
  eachDespiteFaults,
  has,
  MODEL_NAMES,
  pointsWith,
} from "./common.js";
import { TOTALS_NOTE } from "./common.js";
import { COUNTER_COMMANDS } from "./counters.js";
import { INPUT_COMMANDS, INPUT_MESSAGES } from "./inputs.js";
import { OUTPUT_COMMANDS } from "./outputs.js";
import { learnUnit, pollTemperatures, TEMPERATURE_COMMANDS, TEMPERATURE_MESSAGES } from "./temperatures.js";

/** A bitmap's length does not tell how many inputs there are. The name does. */
function* start(device: DeviceContext, identity: Values | undefined): Steps {
  const { state } = device;
  const counts = countsIn(device, identity) ?? (yield* call(device, "readIoCounts"));
  yield 0;
  defineIo(device, counts, Number(device.config.thermometers ?? counts.thermometers), state.unit);
  // It may have been set up anew, or replaced by one with newer firmware.
  state.unitCheckedAt = undefined;
  state.runTime ??= undefined;
}

function poll(device: DeviceContext): Steps {
  const hasInputs = has(device, "input1");
  return eachDespiteFaults([
    has(device, "output1") && call(device, "readOutputs"),
    hasInputs && call(device, "readInputs"),
    hasInputs && call(device, "readCounters"),
    pollTemperatures(device),
  ]);
}

/** Modbus does not tell the temperatures' unit, so the config must keep it. */
function* switchProtocol(device: DeviceContext, args: Values, command: Command): Steps<Values> {
  yield* learnUnit(device);
  const unit = device.state.unit as string | undefined;
  return yield* followProtocol(device, args, command, { temperatureUnit: unit === "°C" ? undefined : unit });
}

function adapted(command: Command): Command {
  if (command.name === "switchProtocol") return { ...command, run: switchProtocol };
  return ["reset", "reset66", "setCommunication"].includes(command.name) ? clearingCounters(command) : command;
}

export const QUIDO = profile({
  name: "quido",
  title: "Papouch Quido I/O module",
  notes: [
    "The device's name tells how many inputs, outputs and thermometers it has. Temperatures and their limits are in the " +
      "unit that is set on the device. A frame does not carry that unit, so one that is decoded alone shows °C.",
    TOTALS_NOTE,
    "Firmware 4.50 and later reports its run time, which shows a restart. With older firmware, a counter that falls " +
      "is taken to have wrapped only if it was near its top.",
    "Fresh modules all have address 49 (0x31). Give each its own with `setAddressBySerial` and the two numbers on its label.",
    "Before firmware 4.52, a thermostat's `window` bit is part of the thermometer's number: leave it false.",
  ],
  address: SPINEL_ADDRESS,
  factoryLine: FACTORY_LINE,
  siblings: { modbus: "quido-modbus" },
  identity: namedLike(MODEL_NAMES),
  options: COUNT_OPTIONS,
  points: pointsWith({
    command: "setOutputs",
    args: { outputs: [{ output: "$number", on: "$value" }] },
    // A thermostat or a link may overrule it.
    readBack: "readOutputs",
  }),
  start,
  poll,
  messages: [...SYSTEM_MESSAGES, ...INPUT_MESSAGES, ...TEMPERATURE_MESSAGES],
  commands: [
    ...INPUT_COMMANDS,
    ...OUTPUT_COMMANDS,
    ...COUNTER_COMMANDS,
    ...TEMPERATURE_COMMANDS,
    ...[...SYSTEM_97, ...SYSTEM_66].map(adapted),
  ],
});
