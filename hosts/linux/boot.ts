import { encodeUtf8 } from "../../modules/bytes/text.js";
import type { Platform } from "../../modules/platform.js";
import { Refusal } from "../../modules/system/errors.js";
import { native } from "./native.js";
import { readLaunch } from "./platform.js";
import { print, printError } from "./system.js";

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

type StartBridge = (
  platform: Platform,
  options: { config?: unknown; password?: string },
) => Promise<{ readonly readyLine: string }>;

/** If the start fails, the bootloader ends the program, or, during a trial, returns to the old firmware. */
export async function boot(platform: Platform, startBridge: StartBridge): Promise<void> {
  const { config, password } = readLaunch();
  try {
    const bridge = await startBridge(platform, { config, password });
    native.noteStarted();
    print(bridge.readyLine);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    native.retainLine(encodeUtf8(error.message));
    printError(`ferry485: ${error.message}`);
    // The statuses that the command gives on Node.
    native.exit(error.status === 400 ? EXIT_USAGE : EXIT_FAILED);
  }
}
