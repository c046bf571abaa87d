import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import test from "ava";
import ts from "typescript";
import * as constants from "#hosts/esp32/native.js";
import { temporaryDirectory } from "#test/support/children.js";
import { writeApplication } from "#tools/firmware/application.js";
import { loadBoard } from "#tools/firmware/boards.js";
import { readPartitions } from "#tools/firmware/layout.js";
import { ROOT } from "#tools/firmware/paths.js";
import { FakeChip, platformOn } from "./fake-chip.js";

const read = (...path) => readFileSync(join(...path), "utf8");
const importsOf = (text) => ts.preProcessFile(text, true, true).importedFiles.map(({ fileName }) => fileName);
const matchesOf = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]).sort();

function application(t, root) {
  const folder = temporaryDirectory(t);
  writeApplication(folder, loadBoard("wt32-eth01"), "1.2.3", root);
  return { manifest: JSON.parse(read(folder, "manifest.json")), main: read(folder, "main.js") };
}

test("the manifest maps every file that the compiler finds in modules/, and the preloaded root imports each", (t) => {
  const { manifest, main } = application(t);
  const { fileNames } = ts.parseJsonConfigFileContent({ include: ["modules"] }, ts.sys, ROOT);
  const wanted = fileNames
    .filter((file) => !file.endsWith(".d.ts"))
    .map((file) => posix.relative(ROOT, file).slice(0, -3));
  t.true(wanted.includes("modules/bridge"));
  t.deepEqual(
    wanted.filter((name) => manifest.modules[name] !== join(ROOT, "dist", name)),
    [],
  );
  t.deepEqual(
    wanted.filter((name) => !importsOf(main).includes(name)),
    [],
  );
  t.deepEqual(manifest.preload, ["main"]);
});

test("every import resolves as XS does it: against the importer's specifier, with no index or package lookup", (t) => {
  const { modules } = application(t).manifest;
  const imports = Object.keys(modules)
    .filter((name) => name !== "main")
    .flatMap((name) => importsOf(read(`${modules[name]}.js`)).map((path) => posix.join(name, "..", path)));
  t.true(imports.length > 20);
  t.deepEqual(
    imports.filter((path) => !(path.replace(/\.js$/, "") in modules)),
    [],
  );
});

test("a new folder and the page are picked up with no edit, and a leftover in dist/ is not", (t) => {
  const root = temporaryDirectory(t);
  const add = (file) => {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(join(root, file), "");
  };
  ["modules/new/deep/part.ts", "modules/types.d.ts", "hosts/esp32/main.ts", "dist/modules/deleted.js"].forEach(add);
  const bare = application(t, root);
  t.deepEqual(Object.keys(bare.manifest.modules), ["main", "hosts/esp32/main", "modules/new/deep/part"]);
  t.notRegex(bare.main, /new Resource/);
  add("dist/page/index.html.gz");
  const { manifest, main } = application(t, root);
  t.deepEqual(manifest.data, { "*": [join(root, "dist/page/index.html")] });
  t.regex(main, /new Resource\("index.html.gz"\)/);
});

test("the bindings, the C files and the fake have the same functions and numbers", (t) => {
  const folder = join(ROOT, "hosts/esp32/native");
  const c = readdirSync(folder)
    .map((file) => read(folder, file))
    .join("\n");
  const bindings = read(ROOT, "hosts/esp32/bindings.ts");
  t.deepEqual(matchesOf(bindings, /native\("(\w+)"\)/g), matchesOf(c, /^void (\w+)\([xt][sx]Machine \*\w*\) \{/gm));
  t.deepEqual(matchesOf(bindings, /(\w+): native\(/g), Object.keys(new FakeChip().native).sort());
  const defines = [...c.matchAll(/^#define ((?:SOURCE|STATE)_\w+) (\d+)/gm)].map(([, name, value]) => [name, +value]);
  t.deepEqual({ ...Object.fromEntries(defines), NO_PIN: -1 }, { ...constants });
});

test("XS is capped at the 128 KB that the status reports", (t) => {
  const { creation } = JSON.parse(read(ROOT, "manifest.json"));
  t.regex(read(ROOT, "hosts/esp32/native/ferry-heap.c"), /#define HEAP_BYTES 131072\n/);
  t.deepEqual([creation.static, platformOn().platform.system.memory().heapLimitBytes], [131072, 131072]);
});

test("the partitions lie within 4 MB without overlap, and the two slots are alike and aligned", (t) => {
  const table = readPartitions();
  let end = 0x9000;
  for (const [label, { offset, sizeBytes }] of Object.entries(table)) {
    t.true(offset >= end && offset % (label.startsWith("ota_") ? 0x10000 : 0x1000) === 0 && label.length < 16, label);
    end = offset + sizeBytes;
  }
  t.true(end <= 4 * 1024 * 1024);
  t.is(table.ota_0.sizeBytes, table.ota_1.sizeBytes);
});
