/** `npm run docs`: writes the parts of docs/ that follow from the code. */
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { devicePages } from "./device-pages.js";

const DOCS = new URL("../../../docs/", import.meta.url);

const pages = await devicePages();
rmSync(new URL("devices/", DOCS), { recursive: true, force: true });
mkdirSync(new URL("devices/", DOCS));
for (const [path, text] of pages) writeFileSync(new URL(path, DOCS), text);
