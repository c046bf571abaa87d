/** Semantic versions: "1.4.0", "1.4.0-rc.2". Build metadata, after "+", has no order. */

function partsOf(version: string): RegExpExecArray | null {
  return /^(\d{1,9})\.(\d{1,9})\.(\d{1,9})(?:-([0-9a-z.-]+))?(?:\+[0-9a-z.-]+)?$/i.exec(version);
}

export function isVersion(text: string): boolean {
  return partsOf(text) !== null;
}

function compareIdentifiers(left: string, right: string): number {
  const leftIsNumber = /^\d+$/.test(left);
  const rightIsNumber = /^\d+$/.test(right);
  if (leftIsNumber && rightIsNumber) return Number(left) - Number(right);
  if (leftIsNumber !== rightIsNumber) return leftIsNumber ? -1 : 1;
  return left < right ? -1 : Number(left > right);
}

function compareLists(left: readonly string[], right: readonly string[]): number {
  for (let at = 0; at < left.length && at < right.length; at++) {
    const order = compareIdentifiers(left[at], right[at]);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

/** False if either is not a version: a build with an odd name must not block its own replacement. */
export function isOlder(version: string, than: string): boolean {
  const left = partsOf(version);
  const right = partsOf(than);
  if (!left || !right) return false;
  const order = compareLists(left.slice(1, 4), right.slice(1, 4));
  if (order !== 0) return order < 0;
  if (!left[4] || !right[4]) return Boolean(left[4]);
  return compareLists(left[4].split("."), right[4].split(".")) < 0;
}
