const TEXT_FILE_BYTES_MAX = 1024 * 1024;
/** The browser has long begun to save it by then. */
const DOWNLOAD_KEPT_MS = 60_000;

export function download(name: string, content: Blob): void {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(content);
  link.download = name.replace(/[^\p{L}\p{N}.-]+/gu, "-");
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_KEPT_MS);
}

/** Reads text as editors and spreadsheets save it: UTF-8, UTF-16 with its mark, or else Windows-1252. */
export async function textOfFile(file: File): Promise<string> {
  if (file.size > TEXT_FILE_BYTES_MAX) throw new Error(`${file.name} is over 1 MB, which is too large`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  const mark = bytes[0] * 256 + bytes[1];
  if (mark === 0x504b && bytes[2] === 3) throw new Error(`${file.name} is a workbook or an archive, not text`);
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
