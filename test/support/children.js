import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const DEADLINE_MS = 60_000;

/** Polls in real time until `check` gives something truthy, and returns that. */
export async function waitFor(check, what = String(check), deadlineMs = DEADLINE_MS) {
  for (const endMs = Date.now() + deadlineMs; Date.now() < endMs; await sleep(20)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** A directory that is removed when the test ends. */
export function temporaryDirectory(t) {
  const path = mkdtempSync(join(tmpdir(), "ferry485-"));
  t.teardown(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** Starts a program in a process group of its own, which is killed when the test ends. */
export function startChild(t, command, args, options = {}) {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], detached: true, ...options });
  let running = true;
  const killGroup = () => {
    try {
      if (running) process.kill(-child.pid, "SIGKILL");
    } catch {
      // It has just ended by itself.
    }
  };
  const handle = {
    pid: child.pid,
    stdout: "",
    stderr: "",
    /** Resolves to the exit code, or the name of the signal that ended it. */
    exited: new Promise((resolve) => {
      child.on("error", (error) => (handle.stderr += error.message));
      child.on("close", (code, signal) => {
        running = false;
        process.off("exit", killGroup);
        resolve(code ?? signal);
      });
    }),
    /** Resolves to the match, once either output has one. */
    waitForOutput: (pattern) =>
      waitFor(() => {
        const output = handle.stdout + handle.stderr;
        const match = output.match(pattern);
        if (!match && !running) throw new Error(`${command} ended without printing ${pattern}:\n${output}`);
        return match;
      }, `${command} to print ${pattern}`),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return handle.exited;
    },
    kill() {
      killGroup();
      return handle.exited;
    },
  };
  child.stdout.setEncoding("utf8").on("data", (text) => (handle.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (handle.stderr += text));
  process.on("exit", killGroup);
  t.teardown(handle.kill);
  return handle;
}

/** Runs a program to its end. */
export async function runChild(t, command, args, options) {
  const child = startChild(t, command, args, options);
  const code = await child.exited;
  return { code, stdout: child.stdout, stderr: child.stderr };
}
