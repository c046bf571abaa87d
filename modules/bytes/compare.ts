/** For short spans such as digests. Not for secrets: its time depends on the bytes. */
export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && left.join() === right.join();
}
