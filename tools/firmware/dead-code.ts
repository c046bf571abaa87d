/**
 * The SDK's linker runs the firmware's module, and then keeps all of its bytecode, though the part that built the
 * tables never runs again. This cuts the linker's C file down to the bodies of the functions that are left.
 */

/** XS_CODE_CODE_ARCHIVE_1, _2 and _4. One precedes each body, with the body's length in that many bytes. */
const BODY_HEADS = [
  [49, 1],
  [50, 2],
  [51, 4],
];

/** Read backwards, bytes may look like more than one head. The longest reading covers the true one. */
function endOfBody(code: Buffer, start: number): number {
  const ends = BODY_HEADS.filter(([opcode, size]) => code[start - size - 1] === opcode)
    .map(([, size]) => start + code.readIntLE(start - size, size))
    .filter((end) => end > start && end <= code.length);
  if (ends.length === 0) throw new Error(`no function starts at byte ${start}: this SDK's bytecode is not known`);
  return Math.max(...ends);
}

/** A body's jumps are relative, and it holds the functions that it makes, so it can be moved whole. */
function keepBodies(code: Buffer, starts: readonly number[]): { kept: Buffer; moved: Map<number, number> } {
  const kept = Buffer.alloc(code.length);
  const moved = new Map<number, number>();
  let keptLength = 0;
  let copiedTo = 0;
  for (const start of starts) {
    const end = endOfBody(code, start);
    copiedTo = Math.max(copiedTo, start);
    moved.set(start, keptLength - (copiedTo - start));
    if (end <= copiedTo) continue;
    keptLength += code.copy(kept, keptLength, copiedTo, end);
    copiedTo = end;
  }
  return { kept: kept.subarray(0, keptLength), moved };
}

/** `source` is mc.xs.c, and `specifier` names a module that was run at link time. */
export function withoutDeadCode(source: string, specifier: string): string {
  const record = new RegExp(`\\(txS1\\*\\)(gxCode\\d+), \\d+(?=, NULL, 0, "${specifier}")`);
  const name = record.exec(source)?.[1];
  const definition = new RegExp(`${name}\\[\\d+\\] = \\{([^}]*)\\}`);
  const listing = definition.exec(source)?.[1];
  if (!listing) throw new Error(`the linker's output has no bytecode for "${specifier}"`);
  const reference = new RegExp(`&${name}\\[(\\d+)\\]`, "g");
  const starts = [...source.matchAll(reference)].map((match) => Number(match[1])).sort((one, other) => one - other);
  const { kept, moved } = keepBodies(Buffer.from(listing.replace(/0x|[\s,]/g, ""), "hex"), starts);
  return source
    .replace(definition, `${name}[${kept.length}] = {\n${kept.join().replace(/(\d+,){32}/g, "$&\n")}\n}`)
    .replace(new RegExp(`txU1 ${name}\\[\\d+\\];`), `txU1 ${name}[${kept.length}];`)
    .replace(record, `(txS1*)${name}, ${kept.length}`)
    .replace(reference, (_, start) => `&${name}[${moved.get(Number(start))}]`);
}
