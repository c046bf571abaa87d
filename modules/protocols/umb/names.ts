/** Words for UMB's codes. The binary and the ASCII protocol share addresses and statuses. */
import { hexOf } from "../../bytes/hex.js";

const STATUS_NAMES: Readonly<Record<number, string | undefined>> = Object.freeze({
  0x00: "OK",
  0x10: "unknown command",
  0x11: "invalid parameter",
  0x12: "invalid header version",
  0x13: "invalid command version",
  0x14: "invalid password",
  0x15: "invalid value",
  0x20: "read error",
  0x21: "write error",
  0x22: "too long",
  0x23: "invalid address",
  0x24: "invalid channel",
  0x25: "not possible in this mode",
  0x26: "unknown calibration command",
  0x27: "calibration error",
  0x28: "busy",
  0x29: "low voltage",
  0x2a: "hardware fault",
  0x2b: "measurement fault",
  0x2c: "start-up fault",
  0x2d: "operating system fault",
  0x2e: "internal link fault",
  0x2f: "hardware and software do not match",
  0x30: "bad configuration, defaults loaded",
  0x31: "bad calibration",
  0x32: "bad configuration CRC, defaults loaded",
  0x33: "bad calibration CRC",
  0x34: "calibration step 1",
  0x35: "calibration OK",
  0x36: "channel off",
  0x37: "service mode",
  0x38: "reset pending",
  0x39: "adjustment invalid",
  0x50: "above the display range",
  0x51: "below the display range",
  0x52: "above the measuring range",
  0x53: "below the measuring range",
  0x54: "no valid data",
  0x55: "conditions prevent measuring",
  0x56: "calculation error",
  0x60: "flash CRC error",
  0x61: "flash write error",
  0x62: "bad float in flash",
  0x63: "flash defective",
  0x64: "invalid configuration",
  0xff: "unknown error",
});

const COMMAND_NAMES: Readonly<Record<number, string | undefined>> = Object.freeze({
  0x20: "read versions",
  0x21: "read EEPROM",
  0x22: "write EEPROM",
  0x23: "read channel",
  0x24: "read offline data",
  0x25: "reset",
  0x26: "read status",
  0x27: "set clock",
  0x28: "read clock",
  0x29: "test or calibrate",
  0x2a: "monitor",
  0x2b: "switch protocol",
  0x2c: "read last error",
  0x2d: "read information",
  0x2e: "delayed reset",
  0x2f: "read channels",
  0x30: "set device ID",
  0x36: "tunnel",
  0x37: "transfer firmware",
  0x38: "transfer data objects",
  0xf0: "write protected EEPROM",
});

export function statusName(status: number): string {
  return STATUS_NAMES[status] ?? `status ${hexOf(status)}`;
}

export function commandName(command: number): string {
  return COMMAND_NAMES[command] ?? `command ${hexOf(command)}`;
}
