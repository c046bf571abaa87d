import { Refusal } from "../../modules/system/errors.js";

export const EXIT_OK = 0;
export const EXIT_FAILED = 1;
export const EXIT_USAGE = 2;
export const EXIT_UNREACHABLE = 3;
export const EXIT_UNAUTHORISED = 4;

/** Ends the command with one line and this exit code. */
export class CommandError extends Refusal {
  readonly exitCode: number;

  constructor(message: string, exitCode: number) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** A plain Refusal's code follows from its HTTP status. */
export function exitCodeOf(refusal: Refusal): number {
  if (refusal instanceof CommandError) return refusal.exitCode;
  if (refusal.status === 401 || refusal.status === 403) return EXIT_UNAUTHORISED;
  return [400, 404, 413, 422].includes(refusal.status) ? EXIT_USAGE : EXIT_FAILED;
}
