import { getSystemErrorMap } from "node:util";
import { messageOf } from "../../modules/system/errors.js";

/** "connection refused" rather than "connect ECONNREFUSED 192.0.2.7:502". */
export function reasonOf(error: unknown): string {
  const errno = (error as NodeJS.ErrnoException | undefined)?.errno;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error).replace(/^Error:? /, "");
}
