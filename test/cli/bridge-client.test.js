import { once } from "node:events";
import { createServer } from "node:http";
import test from "ava";
import { BridgeClient, bridgeUrlOf } from "#tools/cli/bridge-client.js";
import { exitCodeOf } from "#tools/cli/exit-codes.js";

async function serve(t, onRequest) {
  const server = createServer(onRequest);
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

test("an address is taken as people type or paste it", (t) => {
  const forms = {
    "192.0.2.7": "http://192.0.2.7/",
    " Boiler-Room.local:8080 ": "http://boiler-room.local:8080/",
    "HTTP://192.0.2.7/api/status?x=1#top": "http://192.0.2.7/",
    "https://proxy.example/bridges/7/": "https://proxy.example/bridges/7/",
  };
  for (const [typed, url] of Object.entries(forms)) t.is(bridgeUrlOf(typed).href, url);
  for (const typed of ["", "a b", "host:99999", "ftp://host", "http://admin:secret@host"]) {
    t.is(exitCodeOf(t.throws(() => bridgeUrlOf(typed))), 2, typed);
  }
});

test.serial("options come before the environment, and a password goes as UTF-8", async (t) => {
  const host = await serve(t, ({ headers }, response) =>
    response.end(JSON.stringify(Buffer.from(headers.authorization ?? "", "latin1").toString())),
  );
  const sent = (credentials) => new BridgeClient(host, credentials).get("/api/status");
  Object.assign(process.env, { FERRY_PASSWORD: "žluťoučký kůň\r", FERRY_TOKEN: "" });
  t.is(await sent(), "Bearer žluťoučký kůň");
  process.env.FERRY_TOKEN = "token";
  t.is(await sent(), "Bearer token");
  t.is(await sent({ password: "typed" }), "Bearer typed");
  t.is(await sent(null), "");
});

test("each kind of failure has its words and its exit code", async (t) => {
  const host = await serve(t, ({ url }, response) => {
    if (url === "/locked") response.writeHead(401).end('{"error": "wrong\\u001b[2J"}');
    if (url === "/page") response.end("<html>");
    if (url === "/moved") response.writeHead(302, { location: "/page" }).end();
    if (url === "/cut") response.destroy();
  });
  const failures = [
    ["/locked", /: wrong \[2J \(give --password/, 4],
    ["/page", /did not answer with JSON/, 1],
    ["/moved", /HTTP status 302/, 1],
    ["/cut", /^cannot reach .*: the connection was cut/, 3],
    ["/silent", /no answer within 0\.1 s/, 3, { timeoutMs: 100 }],
  ];
  for (const [path, message, code, options] of failures) {
    t.is(exitCodeOf(await t.throwsAsync(new BridgeClient(host, null).get(path, options), { message })), code);
  }
});
