import { startBridge } from "../../modules/bridge.js";
import { messageOf } from "../../modules/system/errors.js";
import type { Native } from "./native.js";
import { createPlatform, type Build } from "./platform.js";

const RETRY_MS = 10_000;

interface XsGlobal {
  abort?(status: string, error: unknown): boolean;
}

/** Starts the firmware. An exception from here, before the hook is set, restarts the chip. */
export function boot(native: Native, build: Build): void {
  const platform = createPlatform(native, build);
  const { system, firmware } = platform;
  startBridge(platform, {}).catch((error) => {
    system.note(`the bridge did not start: ${messageOf(error)}`);
    // A restart takes firmware on trial back to the old one. Other firmware has nothing better to do than try again.
    platform.createTimer(() => system.restart()).start(firmware.isOnTrial() ? 0 : RETRY_MS);
  });
  (globalThis as XsGlobal).abort = (status, error) => system.onAbort(status, error);
}
