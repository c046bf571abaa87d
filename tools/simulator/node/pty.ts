import { spawn } from "node:child_process";
import { existsSync, lstatSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal } from "../../../modules/system/errors.js";

export interface Pty {
  /** Resolves, with the reason, if the pty goes away. */
  readonly lost: Promise<string>;
  close(): Promise<unknown>;
}

/** Has socat make a pty, link it at `path` and join it to a TCP `endpoint`. Node cannot make one by itself. */
export async function openPty(path: string, endpoint: string): Promise<Pty> {
  // socat would replace whatever is there. A link that leads nowhere is only a leftover.
  if (existsSync(path)) {
    const what = lstatSync(path).isSymbolicLink() ? "is in use" : "already exists";
    throw new Refusal(`--pty: ${path} ${what}; choose another path`);
  }
  const link = path.replace(/[^\w/.-]/g, "\\$&");
  const socat = spawn("socat", [`pty,raw,echo=0,link=${link}`, `tcp4:${endpoint},nodelay`], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  let complaint = "";
  let failure: string | undefined;
  socat.stderr.on("data", (text) => (complaint += text));
  const lost = new Promise<string>((resolve) => {
    socat.on("error", () => resolve("it needs the program socat; or use --port"));
    socat.on("close", () => resolve(complaint.trim().split("\n")[0] || "socat has ended"));
  }).then((reason) => (failure = reason));
  while (!existsSync(path)) {
    if (failure !== undefined) throw new Refusal(`--pty: ${failure}`, 500);
    await sleep(10);
  }
  return {
    lost,
    close() {
      socat.kill();
      return lost;
    },
  };
}
