import test from "ava";
import fc from "fast-check";
import { RequestHead } from "#modules/http/request-head.js";
import { Refusal } from "#modules/system/errors.js";
import { formatRequest } from "#test/support/api.js";
import { startFrontEnd } from "./front-end.js";

const SEED = 485;
const REQUESTS = [
  formatRequest("GET", "/things/a%20b/parts/c?x=1", {
    headers: { cookie: "a=b; ".repeat(40), origin: "http://localhost" },
  }),
  formatRequest("POST", "/echo", { body: { a: [1, "é"] }, token: "f485_0", headers: { expect: "100-continue" } }),
  formatRequest("POST", "/echo", { body: { a: [1, "é"] } }),
  Buffer.from(
    "POST /echo HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n0\r\nA: b\r\n\r\n",
  ),
  Buffer.from("HEAD /events HTTP/1.0\nConnection: keep-alive\n\n"),
];

const insertion = fc.oneof(
  fc.uint8Array({ maxLength: 3 }),
  fc.constantFrom("\r\n", "\n", "\r", ":", " ", "%", "0", "Content-Length: 3\r\n").map((text) => Buffer.from(text)),
);
const damagedRequest = fc
  .tuple(fc.constantFrom(...REQUESTS), fc.array(fc.tuple(fc.nat(400), fc.nat(4), insertion), { maxLength: 3 }))
  .map(([request, edits]) =>
    edits.reduce((bytes, [where, removed, inserted]) => {
      const at = where % bytes.length;
      return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
    }, request),
  );

function readHead(bytes, pieceBytes) {
  const head = new RequestHead();
  let at = 0;
  try {
    while (at < bytes.length && !head.isComplete) at += head.feed(bytes.subarray(at, at + pieceBytes));
  } catch (error) {
    if (error instanceof Refusal) return { status: error.status };
    throw error;
  }
  return { ...head, at };
}

test("a damaged head reads the same however it is split, and fails only with a refusal", (t) => {
  const property = fc.property(damagedRequest, fc.integer({ min: 1, max: 40 }), (bytes, pieceBytes) => {
    t.deepEqual(readHead(bytes, pieceBytes), readHead(bytes, Infinity));
  });
  fc.assert(property, { seed: SEED, numRuns: 2000 });
});

test("damaged requests, ended in every way, cause no internal error and leave nothing open", async (t) => {
  const { api, clock, log, platform, server } = await startFrontEnd();
  const ending = fc.constantFrom("end", "close", "reset", "vanish");
  const clients = fc.sample(fc.tuple(damagedRequest, damagedRequest, ending, fc.nat(3)), { seed: SEED, numRuns: 500 });
  for (const [first, second, end, afterMs] of clients) {
    const { peer } = api.connect();
    peer.writeSplit(Buffer.concat([first, second]), 97, 0.4);
    await clock.runMs(afterMs);
    peer[end]();
    await clock.runMs(1000);
  }
  await clock.runMs(60_000);
  const { requests, refusals, connections } = server.status();
  t.true(requests > 100 && refusals > 100);
  t.deepEqual([connections, log.lines(), platform.uncaught], [0, [], []]);
  t.like(platform.openCounts(), { timers: 0, sockets: 0 });
  t.is((await api.call("GET", "/read")).status, 200);
});
