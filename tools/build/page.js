// Bundles tools/page into one gzipped HTML file, which every host serves as it is.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

export const PAGE_BYTES_MAX = 60_000;
export const PAGE_PATH = fileURLToPath(new URL("../../dist/page/index.html.gz", import.meta.url));

const sourcePath = (name) => fileURLToPath(new URL(`../page/${name}`, import.meta.url));
const hashOf = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

async function bundle(entry) {
  const target = ["chrome98", "firefox98", "safari15.4"];
  const options = { bundle: true, minify: true, write: false, charset: "utf8", legalComments: "none", target };
  const { outputFiles } = await build({ ...options, entryPoints: [sourcePath(entry)] });
  return outputFiles[0].text.trim();
}

export async function pageHtml() {
  const [script, style] = await Promise.all([bundle("main.tsx"), bundle("styles/index.css")]);
  const parts = {
    // The bridge's own policy cannot know the hashes. A browser enforces both.
    policy: `<meta http-equiv="Content-Security-Policy" content="script-src ${hashOf(script)}; style-src ${hashOf(style)}">`,
    style: `<style>${style}</style>`,
    script: `<script>${script}</script>`,
  };
  return readFileSync(sourcePath("index.html"), "utf8").replace(/<!-- (\w+) -->/g, (_, name) => parts[name]);
}

export function packPage(html) {
  const packed = gzipSync(html, { level: 9 });
  if (packed.length <= PAGE_BYTES_MAX) return packed;
  throw new Error(`the page is ${packed.length} bytes gzipped; the limit is ${PAGE_BYTES_MAX}`);
}

/** An unchanged file keeps its date, so that what is built from it is not built again. */
function writeIfChanged(path, bytes) {
  if (existsSync(path) && readFileSync(path).equals(bytes)) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.${process.pid}`, bytes);
  renameSync(`${path}.${process.pid}`, path);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeIfChanged(PAGE_PATH, packPage(await pageHtml()));
