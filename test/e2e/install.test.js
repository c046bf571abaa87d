import { cpSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { runChild, startChild, temporaryDirectory } from "#test/support/children.js";
import { testNeeding } from "#test/support/programs.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const INSTALL_MS = 600_000;
// These fetch the dependencies and build the package again, so they are left to CI unless asked for.
const wanted = { name: "CI=true, as it installs from the registry", present: Boolean(process.env.CI) };

async function run(t, cwd, program, ...args) {
  const { code, stdout, stderr } = await runChild(t, program, args, { cwd, deadlineMs: INSTALL_MS });
  t.is(code, 0, `${program} ${args.join(" ")}\n${stdout}\n${stderr}`);
  return stdout;
}

async function installAndRun(t, source) {
  const cwd = temporaryDirectory(t);
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  await run(t, cwd, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", source);

  const demo = startChild(t, "npx", ["--no-install", "ferry485", "run", "--free-ports"], { cwd });
  await demo.waitForOutput(/^ferry485 ready.*\n/m);
  const base = `http://127.0.0.1:${/http (\d+)/.exec(demo.stdout)[1]}`;
  t.regex(await (await fetch(base)).text(), /<title>Ferry485/);
  t.true("relays" in (await (await fetch(`${base}/api/devices`)).json()));

  const program = `import { encodeHex, encodeRtu } from "ferry485";
    const hex: string = encodeHex(encodeRtu(1, [3, 0, 0x30, 0, 1]));
    // @ts-expect-error A unit is a number.
    export const wrong = () => encodeRtu("1", []);
    export default hex;`;
  writeFileSync(join(cwd, "use.ts"), program);
  await run(t, cwd, join(ROOT, "node_modules/.bin/tsc"), "--strict", "--module", "nodenext", "use.ts");
  t.is((await import(pathToFileURL(join(cwd, "use.js")))).default, "0103003000018405");
}

/** The working tree, as a repository of its own, so that packing does not rebuild the files that other tests run. */
async function copyOfProject(t) {
  const copy = temporaryDirectory(t);
  const files = await run(t, ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0").filter(Boolean)) cpSync(join(ROOT, file), join(copy, file));
  await run(t, copy, "git", "init", "--quiet");
  await run(t, copy, "git", "add", "--all");
  await run(t, copy, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Copy");
  return copy;
}

testNeeding(wanted, "git")(
  "installed from npm pack's tarball, it runs the demo and exports typed codecs",
  async (t) => {
    t.timeout(INSTALL_MS);
    const copy = await copyOfProject(t);
    const packed = join(temporaryDirectory(t), "packed");
    mkdirSync(packed);
    await run(t, copy, "npm", "pack", "--pack-destination", packed);
    await installAndRun(t, join(packed, readdirSync(packed)[0]));
  },
);

testNeeding(wanted, "git")("installed from a git URL, it does the same", async (t) => {
  t.timeout(INSTALL_MS);
  await installAndRun(t, `git+${pathToFileURL(await copyOfProject(t))}`);
});
