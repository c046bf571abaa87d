import { existsSync } from "node:fs";
import { join } from "node:path";
import { startChild, temporaryDirectory, waitFor } from "./children.js";

/** Two ptys joined like a null-modem cable, by socat. `unplug` removes both; `plug` makes them again at the same paths. */
export async function openPtyPair(t) {
  const directory = temporaryDirectory(t);
  const paths = [join(directory, "bridge"), join(directory, "device")];
  const ends = paths.map((path) => `pty,raw,echo=0,link=${path}`);
  let socat;
  async function plug() {
    socat = startChild(t, "socat", ends);
    await waitFor(() => paths.every(existsSync), "socat's ptys");
  }
  await plug();
  return { bridgePath: paths[0], devicePath: paths[1], plug, unplug: () => socat.stop() };
}
