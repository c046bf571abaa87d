/**
 * Writes the Moddable application of one board: a manifest that adds the compiled modules to manifest.json, and a main
 * module that imports them all. The SDK's patterns do not reach into folders, so the list is made at each build.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { BoardDefinition } from "./boards.js";
import { ROOT } from "./paths.js";

export const APPLICATION_NAME = "ferry485";
const SOURCE_FOLDERS = ["modules", "hosts/esp32"];
const PAGE = "dist/page/index.html.gz";

/** Specifiers such as "modules/bus/bus". They come from the sources, since dist/ keeps files that were deleted. */
function listModules(root: string): string[] {
  return SOURCE_FOLDERS.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })
      .filter((file) => file.endsWith(".ts") && !file.endsWith(".d.ts"))
      .map((file) => `${folder}/${file.replaceAll("\\", "/").slice(0, -".ts".length)}`),
  ).sort();
}

function mainModule(modules: string[], board: BoardDefinition, version: string, hasPage: boolean): string {
  const page = hasPage ? 'new Resource("index.html.gz")' : "undefined";
  return `${modules.map((specifier) => `import "${specifier}";`).join("\n")}
import Resource from "Resource";
import { NATIVE } from "hosts/esp32/bindings";
import { boot } from "hosts/esp32/main";

const board = Object.freeze(${JSON.stringify(board)}, true);

export default function () {
  boot(NATIVE, { board, version: ${JSON.stringify(version)}, page: ${page} });
}
`;
}

/** An untouched file keeps its date, and make then skips what depends on it. */
function writeIfChanged(path: string, text: string): void {
  if (!existsSync(path) || readFileSync(path, "utf8") !== text) writeFileSync(path, text);
}

export interface Application {
  readonly manifest: string;
  readonly moduleCount: number;
  readonly hasPage: boolean;
}

export function writeApplication(folder: string, board: BoardDefinition, version: string, root = ROOT): Application {
  const modules = listModules(root);
  const hasPage = existsSync(join(root, PAGE));
  const manifest = {
    build: { NAME: APPLICATION_NAME },
    include: [join(root, "manifest.json")],
    modules: { main: "./main", ...Object.fromEntries(modules.map((name) => [name, join(root, "dist", name)])) },
    // Only the root is named: in a module that is named here, each string literal is copied to the heap when used.
    preload: ["main"],
    data: { "*": hasPage ? [join(root, PAGE.slice(0, -".gz".length))] : [] },
  };
  mkdirSync(folder, { recursive: true });
  writeIfChanged(join(folder, "main.js"), mainModule(modules, board, version, hasPage));
  writeIfChanged(join(folder, "manifest.json"), JSON.stringify(manifest, null, 2));
  return { manifest: join(folder, "manifest.json"), moduleCount: modules.length, hasPage };
}
