/** The server's fixed limits. Those that a user may need to change are in its config. */

export const REQUEST_LINE_BYTES_MAX = 1024;
/** For the few headers that are kept. The others, such as cookies, are skipped and count only towards the head. */
export const KEPT_HEADER_BYTES_MAX = 1024;
export const HEAD_BYTES_MAX = 32 * 1024;
export const HEADERS_MAX = 100;
/** Memory is set aside for so many, so that the API stays within reach. Further ones must find room. */
export const ASSURED_CONNECTIONS = 3;

export const IDLE_MS = 30_000;
export const HEAD_MS = 10_000;
export const JSON_BODY_MS = 30_000;
/** For each piece of an upload or an answer. */
export const STALL_MS = 30_000;
export const HEARTBEAT_MS = 15_000;
/** When every place is taken, a client that has kept the server waiting this long gives way to a newcomer. */
export const SLOW_CLIENT_MS = 2_000;
/** So it does when others wait for its memory, or after this long if it has shown a token. */
export const TRUSTED_CLIENT_MS = 10_000;
/** For a request's turn, while memory is short. */
export const TURN_WAIT_MS = 30_000;
/** For other requests to end, before a long body is read. */
export const CLEAR_WAY_MS = 5_000;
/** A request whose handler has not answered in this time gives way to a newcomer too. */
export const SLOW_HANDLER_MS = 120_000;
/** After a refusal, what the client is still sending is dropped until it pauses, or for the longer time at most. */
export const LINGER_QUIET_MS = 1_000;
export const LINGER_MS = 10_000;

export function jsonBodyBytesMax(isBoard: boolean): number {
  return isBoard ? 4 * 1024 : 8 * 1024;
}

export function eventQueueBytesMax(isBoard: boolean): number {
  return isBoard ? 3 * 1024 : 8 * 1024;
}
