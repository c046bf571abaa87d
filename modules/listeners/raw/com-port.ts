/**
 * The settings of RFC 2217's COM-PORT-OPTION. Each answer states what is then in force, so a client learns that a
 * setting was refused from getting the old value back. A value of 0 only asks.
 */
import { BAUD_MAX, BAUD_MIN } from "../../bus/line.js";
import type { LineSettings } from "../../platform.js";

export const COM_PORT_OPTION = 44;

export const SIGNATURE = 0;
export const SET_BAUDRATE = 1;
export const SET_DATASIZE = 2;
export const SET_PARITY = 3;
export const SET_STOPSIZE = 4;
export const SET_CONTROL = 5;
export const NOTIFY_LINESTATE = 6;
export const NOTIFY_MODEMSTATE = 7;
export const FLOWCONTROL_SUSPEND = 8;
export const FLOWCONTROL_RESUME = 9;
export const SET_LINESTATE_MASK = 10;
export const SET_MODEMSTATE_MASK = 11;
export const PURGE_DATA = 12;
/** The server's code for each of the above is this much higher. */
export const SERVER_OFFSET = 100;

export const PURGE_RECEIVED = 1;
export const PURGE_UNSENT = 2;

/** Carrier, DSR and CTS. RS485 has no such lines, and programs that wait for them should go ahead. */
export const MODEM_STATE = 0xb0;

/** From code 1. Mark and space, 4 and 5, are beyond the hosts' ports, as are 1.5 stop bits. */
const PARITIES: readonly LineSettings["parity"][] = Object.freeze(["none", "odd", "even"]);

// SET-CONTROL's values.
const NO_OUTBOUND_FLOW_CONTROL = 1;
const ASK_BREAK = 4;
const BREAK_OFF = 6;
const ASK_DTR = 7;
const DTR_ON = 8;
const ASK_RTS = 10;
const RTS_ON = 11;
const ASK_INBOUND_FLOW_CONTROL = 13;
const NO_INBOUND_FLOW_CONTROL = 14;
const INBOUND_HARDWARE_FLOW_CONTROL = 16;
const INBOUND_DTR_FLOW_CONTROL = 18;

/** The line after one of the four line commands: the same object if nothing changes. */
export function lineAfter(line: LineSettings, command: number, value: number): LineSettings {
  if (value === lineValue(line, command)) return line;
  if (command === SET_BAUDRATE && value >= BAUD_MIN && value <= BAUD_MAX) return { ...line, baud: value };
  if (command === SET_DATASIZE && value >= 5 && value <= 8) return { ...line, dataBits: value as 5 | 6 | 7 | 8 };
  if (command === SET_PARITY && value >= 1 && value <= PARITIES.length) return { ...line, parity: PARITIES[value - 1] };
  if (command === SET_STOPSIZE && (value === 1 || value === 2)) return { ...line, stopBits: value };
  return line;
}

export function lineValue(line: LineSettings, command: number): number {
  if (command === SET_BAUDRATE) return line.baud;
  if (command === SET_DATASIZE) return line.dataBits;
  return command === SET_PARITY ? PARITIES.indexOf(line.parity) + 1 : line.stopBits;
}

/** DTR and RTS are remembered, as clients insist on setting them, and drive nothing. There is no break or flow control. */
export class ControlLines {
  #dtr = DTR_ON;
  #rts = RTS_ON;

  /** Returns the answer to SET-CONTROL. */
  control(value: number): number {
    if (value > ASK_DTR && value < ASK_RTS) this.#dtr = value;
    if (value > ASK_RTS && value < ASK_INBOUND_FLOW_CONTROL) this.#rts = value;
    if (value < ASK_BREAK) return NO_OUTBOUND_FLOW_CONTROL;
    if (value < ASK_DTR) return BREAK_OFF;
    if (value < ASK_RTS) return this.#dtr;
    if (value < ASK_INBOUND_FLOW_CONTROL) return this.#rts;
    const isInbound = value <= INBOUND_HARDWARE_FLOW_CONTROL || value === INBOUND_DTR_FLOW_CONTROL;
    return isInbound ? NO_INBOUND_FLOW_CONTROL : NO_OUTBOUND_FLOW_CONTROL;
  }
}
