import { readFileSync, writeFileSync, type WriteFileOptions } from "node:fs";
import { CommandError, EXIT_FAILED, EXIT_USAGE } from "./exit-codes.js";

const FILE_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: "no such file or folder",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  EEXIST: "it exists already",
};

function describe(error: unknown): string {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return FILE_FAULTS[code] ?? message;
}

export function readUserFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new CommandError(`cannot read ${path}: ${describe(error)}`, EXIT_USAGE);
  }
}

export function writeUserFile(path: string, data: string | Uint8Array, options?: WriteFileOptions): void {
  try {
    writeFileSync(path, data, options);
  } catch (error) {
    throw new CommandError(`cannot write ${path}: ${describe(error)}`, EXIT_FAILED);
  }
}
