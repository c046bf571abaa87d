/**
 * The SDK's linker gives each preloaded object a list of 16-byte slots of its own. Slots in flash never change, so
 * lists that end alike can share their end, and arrays their items. Each object keeps its own first slot, and with it
 * its identity: the program cannot tell.
 */

const HEAP = /(?<=txSlot gxHeap\[mxHeapCount\] = \{\n)[^]*?(?=\};\n)/;
const ADDRESS = /(?<=&gxHeap\[)\d+/g;
/** Where an array's items start. That is counted from the slot before them, which moves with them. */
const ITEMS = /(?<=\.array = \{ \(txSlot\*\)&gxHeap\[)(\d+)\]/g;
const COLORS = /gxColors\[mxKeysCount\][^;{]*\{([^}]*)/;
const NEXT = /^\{ \(txSlot\*\)&gxHeap\[(\d+)\]/;
const INTERNAL_FLAG = 1;
/** Up to this many properties, a walk of the list is as quick as for any object in RAM. */
const SHORT_LIST = 12;

interface Slot {
  readonly text: string;
  readonly kind: string;
  readonly next: number | undefined;
  /** A property's name, or the place in RAM for what is not frozen. */
  readonly hasId: boolean;
  readonly isInternal: boolean;
  /** Set in the slot that stands before an array's items. */
  readonly itemCount: number | undefined;
}

const addressesIn = (text: string): number[] => (text.match(ADDRESS) ?? []).map(Number);
const numberIn = (text: string, pattern: RegExp): number | undefined => {
  const found = pattern.exec(text);
  return found ? Number(found[1]) : undefined;
};

function readSlot(line: string): Slot {
  const [, text, id, flag, kind] =
    /^\/\* \d+ \*\/\t(\{ [^{]*\{\.ID = (\w+).*?, \.flag = (\w+), \.kind = XS_(\w+)_KIND.*?),?$/.exec(line) ?? [];
  if (!text) throw new Error(`this SDK's slots are not known: ${line}`);
  return {
    text,
    kind,
    next: numberIn(text, NEXT),
    hasId: id !== "XS_NO_ID" && id !== "0",
    isInternal: (Number(flag) & INTERNAL_FLAG) !== 0,
    itemCount: numberIn(text, /\.integer = (\d+) \* sizeof\(txSlot\) \} \},?$/),
  };
}

/** Each slot, or array's items with the slot before them, by where it starts. The heap's two ends are not among them. */
function piecesOf(slots: readonly Slot[]): Map<number, number> {
  const lengths = new Map<number, number>();
  for (let index = 1, length; index < slots.length - 1; index += length)
    lengths.set(index, (length = 1 + (slots[index].itemCount ?? 0)));
  return lengths;
}

/**
 * XS first looks for a property at a distance from the object that is fixed for each name, and then walks the list.
 * These objects keep that short cut: each is given as its own index, then those of its properties.
 */
function spacedObjects(slots: readonly Slot[]): number[][] {
  const prototypes = new Set(slots.map(({ text }) => numberIn(text, /\.instance = \{ NULL, \S+\[(\d+)/)));
  return slots.flatMap((slot, index) => {
    if (slot.kind !== "INSTANCE") return [];
    const members = [index];
    for (let next = slot.next; next !== undefined; next = slots[next].next)
      if (slots[next].hasId && !slots[next].isInternal) members.push(next);
    const isSearched = !isScope(slots, index) && (prototypes.has(index) || members.length > SHORT_LIST + 1);
    return slot.hasId || isSearched ? [members] : [];
  });
}

/** The list of the variables that a function has captured. No program can get hold of one. */
function isScope(slots: readonly Slot[], index: number): boolean {
  const { kind, next } = slots[index];
  return kind === "INSTANCE" && next !== undefined && /\.ID = 4, .*XS_UNDEFINED_KIND/.test(slots[next].text);
}

/** Gives, for the start of each piece, the start of the one that is kept in its place. */
function twinFinder(slots: readonly Slot[], pieces: Map<number, number>, pinned: Set<number>): (at: number) => number {
  const twins = new Map<number, number>();
  const byText = new Map<string, number>();
  const twinOf = (index: number): number => {
    const length = pieces.get(index);
    if (length === undefined) return index;
    const { kind, hasId, itemCount } = slots[index];
    if (kind === "INSTANCE" ? hasId || !isScope(slots, index) : pinned.has(index) && itemCount === undefined)
      return index;
    if (!twins.has(index)) {
      twins.set(index, index);
      const texts = slots.slice(index, index + length).map(({ text }) => text);
      const text = texts.join().replace(ADDRESS, (address) => String(twinOf(Number(address))));
      if (!byText.has(text)) byText.set(text, index);
      twins.set(index, byText.get(text) ?? index);
    }
    return twins.get(index) ?? index;
  };
  return twinOf;
}

/** Fits the spaced objects into each other. A place that stays empty is undefined. */
function interleave(objects: readonly number[][]): (number | undefined)[] {
  const order: (number | undefined)[] = [0];
  for (const members of [...objects].sort((one, other) => other.length - one.length)) {
    let start = 1;
    while (members.some((index) => order[start + index - members[0]] !== undefined)) start++;
    for (const index of members) order[start + index - members[0]] = index;
  }
  return Array.from(order);
}

/** `source` is mc.xs.c. */
export function withSharedSlots(source: string): string {
  const listing = HEAP.exec(source)?.[0];
  if (!listing) throw new Error("the linker's output has no heap");
  const slots = listing
    .replace(ITEMS, (_, first) => `${first - 1}] + 1`)
    .split("\n")
    .map(readSlot);
  const pieces = piecesOf(slots);
  const spaced = spacedObjects(slots);
  // What is pointed at other than as the rest of a list, such as a variable or a name, may be known by its address.
  const pinned = new Set([
    ...addressesIn(source.replace(HEAP, "")),
    ...slots.flatMap(({ text }) => addressesIn(text.replace(NEXT, ""))),
    ...spaced.flat(),
  ]);
  const twinOf = twinFinder(slots, pieces, pinned);
  const head = interleave(spaced);
  const placed = new Set(head);
  const rest = [...pieces.keys()].filter((index) => twinOf(index) === index && !placed.has(index));
  const objects = rest.filter((index) => slots[index].kind === "INSTANCE");
  const fillers = rest.filter((index) => slots[index].kind !== "INSTANCE" && !slots[index].hasId);
  const taken = new Set(objects);
  const fill = (): number => {
    let index = fillers.pop();
    while (index !== undefined && pieces.get(index) !== 1) index = fillers.pop();
    if (index === undefined) throw new Error("the linker's heap has too few slots without a name");
    taken.add(index);
    return index;
  };
  // The short cut must find nothing for the other objects, so no slot with a name lies within its reach of them.
  const reach = Math.max(0, ...(COLORS.exec(source)?.[1].match(/\d+/g) ?? []).map(Number));
  const front = [...head.map((index) => index ?? fill()), ...objects, ...Array.from({ length: reach }, fill)];
  const back = rest
    .filter((index) => !taken.has(index))
    .flatMap((index) => Array.from({ length: pieces.get(index) ?? 1 }, (_, item) => index + item));
  const order = [...front, ...back, slots.length - 1];
  const places = new Map(order.map((index, place) => [index, place])).set(slots.length, order.length);
  const lines = order.map((index, place) => `/* ${place} */\t${slots[index].text}`);
  return source
    .replace(HEAP, () => lines.join(",\n"))
    .replace(ADDRESS, (address) => String(places.get(twinOf(Number(address)))))
    .replace(/(?<=#define mxHeapCount )\d+/, String(order.length));
}
