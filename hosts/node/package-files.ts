import { readFileSync } from "node:fs";

/** This file runs from dist/hosts/node/. */
const PACKAGE_ROOT = new URL("../../../", import.meta.url);

export function packageVersion(): string {
  return JSON.parse(readFileSync(new URL("package.json", PACKAGE_ROOT), "utf8")).version;
}

/** Undefined until the page has been built. */
export function builtPage(): Uint8Array | undefined {
  try {
    return new Uint8Array(readFileSync(new URL("dist/page/index.html.gz", PACKAGE_ROOT)));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}
