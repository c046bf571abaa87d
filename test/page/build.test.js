import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import test from "ava";
import { ENGINES, startBridgeProcess } from "#test/support/bridge-process.js";
import { testNeeding } from "#test/support/programs.js";
import { packPage, PAGE_PATH, pageHtml } from "../../tools/build/page.js";

test("the built page is today's source, in at most 60 KB", async (t) => {
  const built = readFileSync(PAGE_PATH);
  t.true(built.length <= 60_000);
  t.true(gunzipSync(built).toString() === (await pageHtml()));
});

test("a page over the limit fails the build", (t) => {
  t.throws(() => packPage(randomBytes(60_000)), { message: /bytes gzipped; the limit is 60000/ });
});

for (const { engine, needs } of ENGINES) {
  testNeeding(...needs)(`${engine}: the page needs no token, has a strict policy and is revalidated`, async (t) => {
    const bridge = await startBridgeProcess(t, {
      engine,
      config: { version: 1, http: { port: 0, requireToken: true } },
    });
    const first = await fetch(bridge.url("/"));
    t.true((await first.text()) === gunzipSync(readFileSync(PAGE_PATH)).toString());
    t.is(first.headers.get("content-encoding"), "gzip");
    t.is(first.headers.get("cache-control"), "no-cache");
    t.regex(first.headers.get("content-security-policy"), /^default-src 'none';.* connect-src 'self';/);
    const statusFor = async (tag) =>
      (await fetch(bridge.url("/"), { method: "HEAD", headers: { "if-none-match": tag } })).status;
    t.is(await statusFor(first.headers.get("etag")), 304);
    t.is(await statusFor('"0000000000000000"'), 200);
  });
}
