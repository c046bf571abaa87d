/** CSV text to cells and back. */
import { Refusal } from "../../../system/errors.js";

/** A row keeps one cell more, to show that it is too wide. A spreadsheet may have saved thousands of empty ones. */
export const COLUMNS_MAX = 64;

export interface CsvRow {
  /** From 1, as a spreadsheet shows it. */
  readonly number: number;
  /** Trimmed. */
  readonly cells: string[];
}

/** Splits one row into `cells`, and returns where the next starts. A quote counts only at the start of a cell. */
function splitQuoted(text: string, at: number, separator: string, cells: string[], row: number): number {
  const cellEnd = new RegExp(`[${separator}\\n]`, "g");
  for (;;) {
    let cell = "";
    while (text[at] === " ") at++;
    while (text[at] === '"') {
      const close = text.indexOf('"', at + 1);
      if (close < 0) throw new Refusal(`row ${row}: a quote is opened and never closed`);
      cell += text.slice(at + 1, text[close + 1] === '"' ? close + 1 : close);
      at = close + 1;
    }
    cellEnd.lastIndex = at;
    const rest = text.slice(at, cellEnd.exec(text)?.index);
    if (cells.length <= COLUMNS_MAX) cells.push((cell + rest).trim());
    at += rest.length + 1;
    if (text[at - 1] !== separator) return at;
  }
}

/** `text` has LF line ends. */
export function* rowsOf(text: string, separator: string): Generator<CsvRow> {
  for (let at = 0, number = 1; at < text.length; number++) {
    const end = text.indexOf("\n", at);
    const line = text.slice(at, end < 0 ? text.length : end);
    let cells: string[] = [];
    if (line.includes('"') && !line.startsWith("#")) {
      at = splitQuoted(text, at, separator, cells, number);
    } else {
      at += line.length + 1;
      cells = line.split(separator, COLUMNS_MAX + 1);
      if (`${separator}${line}${separator}`.replaceAll(` ${separator}`, `${separator} `).includes(`${separator} `)) {
        cells = cells.map((cell) => cell.trim());
      }
    }
    yield { number, cells };
  }
}

/** With commas, and without empty cells at its end. */
export function csvLine(cells: readonly string[]): string {
  const needsQuotes = /[",]/;
  const quoted = (cell: string): string => (needsQuotes.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return (needsQuotes.test(cells.join("")) ? cells.map(quoted) : cells).join(",").replace(/,+$/, "");
}
