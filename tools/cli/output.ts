/** What commands print. Results go to standard output; progress and errors to standard error. */

/** Text from the network must not be able to steer the terminal. */
export function printable(value: unknown): string {
  return String(value).replace(/[\p{Cc}\p{Bidi_Control}]/gu, " ");
}

export function printResult(json: boolean | undefined, result: unknown, text: string): void {
  console.log(json ? JSON.stringify(result) : text);
}

export function formatTable(rows: readonly (readonly unknown[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const lineOf = (row: string[]): string => row.map((cell, column) => cell.padEnd(widthOf(column))).join("  ");
  return cells.map((row) => lineOf(row).trimEnd()).join("\n");
}
