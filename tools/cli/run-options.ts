/** The flags that `run` and `simulate` share. */
import { isIPv4 } from "node:net";
import { InvalidArgumentError, Option } from "commander";
import { LOOPBACK } from "../../hosts/node/network.js";
import { BAUD_MAX, BAUD_MIN } from "../../modules/bus/line.js";

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

export function baudOption(): Option {
  return new Option("--baud <rate>", "the bus's baud rate").argParser(wholeNumber(BAUD_MIN, BAUD_MAX)).default(9600);
}

export function formatOption(): Option {
  return new Option("--format <8N1>", "data bits, parity and stop bits").default("8N1").argParser((text) => {
    const format = text.replace(/[\s,/-]/g, "").toUpperCase();
    if (/^[5-8][NEO][12]$/.test(format)) return format;
    throw new InvalidArgumentError("It must be data bits, parity and stop bits, such as 8N1 or 8E1.");
  });
}

export function bindOption(): Option {
  return new Option("--bind <address>", "listen on this IPv4 address; 0.0.0.0 is all")
    .default(LOOPBACK)
    .argParser((text) => {
      if (text.toLowerCase() === "localhost") return LOOPBACK;
      if (isIPv4(text)) return text;
      throw new InvalidArgumentError("It must be an IPv4 address of this computer, or 0.0.0.0.");
    });
}

/** Resolves at the first SIGINT or SIGTERM. A second one ends the process the hard way. */
export function untilSignalled(): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      process.off("SIGINT", stop).off("SIGTERM", stop);
      resolve();
    };
    process.on("SIGINT", stop).on("SIGTERM", stop);
  });
}
