import { createHash, generateKeyPairSync, pbkdf2Sync } from "node:crypto";
import test from "ava";
import { KEYS_MAX, TOKENS_MAX } from "#modules/system/auth/credentials.js";
import { RecordStore } from "#modules/system/record-store.js";
import { PASSWORD, startFrontEnd } from "#test/http/front-end.js";
import { formatRequest } from "#test/support/api.js";

async function claimed(password = PASSWORD) {
  const front = await startFrontEnd({ password: null });
  await front.api.call("POST", "/api/claim", { password });
  return front;
}

function rebooted({ simulation }, password = null) {
  simulation.reboot();
  return startFrontEnd({ simulation, password });
}

const statusWith = async ({ api }, token) => (await api.call("GET", "/admin", undefined, { token })).status;

function newKey(namedCurve = "P-256") {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve });
  return {
    pem: publicKey.export({ type: "spki", format: "pem" }),
    point: publicKey.export({ type: "spki", format: "der" }).subarray(-65),
    privatePem: privateKey.export({ type: "pkcs8", format: "pem" }),
  };
}

test("the first claim sets the password for good, and a second is refused", async (t) => {
  const front = await rebooted(await claimed());
  t.is((await front.api.call("POST", "/api/claim", { password: "the second owner" })).status, 409);
  t.deepEqual([await statusWith(front, "the second owner"), await statusWith(front, PASSWORD)], [401, 200]);
});

test("of two claims at once, exactly one wins", async (t) => {
  const front = await startFrontEnd({ password: null });
  const { crypto } = front.platform;
  const { stretch } = crypto;
  let release;
  const held = new Promise((resolve) => (release = resolve));
  crypto.stretch = (...args) => held.then(() => stretch(...args));
  const clients = [front.api.connect(), front.api.connect()];
  clients.forEach(({ peer }, n) =>
    peer.write(formatRequest("POST", "/api/claim", { body: { password: `claimer ${n}` } })),
  );
  await front.clock.runMs(100);
  release();
  t.deepEqual([(await clients[0].response()).status, (await clients[1].response()).status], [200, 409]);
  t.deepEqual([await statusWith(front, "claimer 0"), await statusWith(front, "claimer 1")], [200, 401]);
});

test("a password that is short, or could never be presented, does not claim", async (t) => {
  const { api, credentials } = await startFrontEnd({ password: null });
  const unfit = [
    "",
    "1234567",
    "x".repeat(129),
    "ends in a space ",
    "two\nlines here",
    `f485_${"0".repeat(40)}`,
    12345678,
  ];
  for (const password of [...unfit, undefined]) {
    t.regex((await api.call("POST", "/api/claim", { password })).body.error, /^password: /);
  }
  t.false(credentials.isClaimed);
});

test("a claim that cannot be stored leaves the bridge free to be claimed", async (t) => {
  const { api, platform, credentials } = await startFrontEnd({ password: null });
  const { area } = platform.storage;
  platform.storage.area = () => ({ sizeBytes: 8192, read() {}, erase() {}, write() {} });
  t.is((await api.call("POST", "/api/claim", { password: PASSWORD })).status, 500);
  t.false(credentials.isClaimed);
  platform.storage.area = area;
  t.is((await api.call("POST", "/api/claim", { password: PASSWORD })).status, 200);
});

test("passwords beyond ASCII work, sent as UTF-8 or as Latin-1", async (t) => {
  for (const password of ["žluťoučký 🐎 kůň", "密".repeat(128), "voilà voilà"]) {
    t.is(await statusWith(await rebooted(await claimed(password)), password), 200);
  }
  const client = (await claimed("größe café")).api.connect();
  client.peer.write(Buffer.from("GET /admin HTTP/1.0\r\nAuthorization: Bearer größe café\r\n\r\n", "latin1"));
  t.is((await client.response()).status, 200);
});

test("the host's password counts as a claim, wins over a stored one and is changed only at the host", async (t) => {
  const front = await rebooted(await claimed(), "pw\r");
  t.deepEqual([await statusWith(front, "pw"), await statusWith(front, PASSWORD)], [200, 401]);
  t.is((await front.api.call("POST", "/api/claim", { password: PASSWORD })).status, 409);
  const change = await front.api.call("PUT", "/api/password", { password: PASSWORD }, { token: "pw" });
  t.regex(change.body.error, /FERRY_PASSWORD/);
  t.false((await startFrontEnd({ password: "" })).credentials.isClaimed);
});

test("changing the password ends the old one, on its own connection too, and keeps the tokens", async (t) => {
  const front = await claimed();
  const { token } = await front.issue("admin");
  const client = front.api.connect();
  const body = { password: "the new password" };
  t.is((await client.request("POST", "/api/password", { token: PASSWORD, body })).status, 200);
  t.is((await client.request("GET", "/admin", { token: PASSWORD })).status, 401);
  const later = await rebooted(front);
  t.deepEqual([await statusWith(later, PASSWORD), await statusWith(later, body.password)], [401, 200]);
  t.is(await statusWith(later, token), 200);
});

test("only salted and stretched hashes are stored, and a token is shown once", async (t) => {
  const { admin, platform } = await claimed();
  const { id, token } = (await admin.call("POST", "/api/tokens", { name: "SCADA", scope: "Control" })).body;
  t.deepEqual((await admin.call("GET", "/api/tokens")).body, { tokens: [{ id, name: "SCADA", scope: "control" }] });
  const stored = new RecordStore(platform, "credentials").load();
  const hex = (bytes) => bytes.toString("hex").toUpperCase();
  const { salt } = stored.password;
  t.deepEqual(stored, {
    version: 1,
    password: {
      salt,
      iterations: 10_000,
      hash: hex(pbkdf2Sync(PASSWORD, Buffer.from(salt, "hex"), 10_000, 32, "sha256")),
    },
    tokens: [{ id, name: "SCADA", scope: "control", hash: hex(createHash("sha256").update(token).digest()) }],
    keys: [],
  });
  t.is(salt.length, 32);
});

test("a revoked token is refused, also after a restart, as is one with the right id and a wrong secret", async (t) => {
  const front = await claimed();
  const { id, token } = await front.issue("admin");
  t.deepEqual([await statusWith(front, token), await statusWith(front, `f485_${id}${"0".repeat(32)}`)], [200, 401]);
  t.is((await front.admin.call("DELETE", `/api/tokens/${id}`)).status, 200);
  t.is((await front.admin.call("DELETE", `/api/tokens/${id}`)).status, 404);
  t.deepEqual([await statusWith(front, token), await statusWith(await rebooted(front), token)], [401, 401]);
});

test("an update key is taken as PEM or hex, kept over a restart, and can be retired", async (t) => {
  const front = await claimed();
  const { pem, point } = newKey();
  const ids = new Set();
  const bareBase64 = pem.split("\n").slice(1, 3).join("");
  for (const key of [pem, `\ufeff${pem.replaceAll("\n", "\r\n")}`, bareBase64, point.toString("hex")]) {
    ids.add((await front.admin.call("POST", "/api/keys", { key })).body.id);
  }
  t.deepEqual([...ids], [createHash("sha256").update(point).digest("hex").slice(0, 16)]);
  const later = await rebooted(front);
  t.deepEqual(
    later.credentials.keys().map(({ key }) => Buffer.from(key, "hex")),
    [Buffer.from(point)],
  );
  t.is((await later.admin.call("DELETE", `/api/keys/${[...ids][0]}`)).status, 200);
  t.deepEqual((await rebooted(later)).credentials.keys(), []);
});

test("a private, mistyped or other kind of key is refused with the reason", async (t) => {
  const { admin } = await claimed();
  const errorFor = async (key) => (await admin.call("POST", "/api/keys", { key })).body.error;
  const { point, privatePem } = newKey();
  point[40] ^= 1;
  t.regex(await errorFor(privatePem), /private key/);
  t.regex(await errorFor(point.toString("hex")), /not a point of the curve/);
  for (const key of [newKey("P-384").pem, newKey("secp256k1").pem, "", "04"])
    t.regex(await errorFor(key), /must be an ECDSA P-256/);
});

test("the most tokens and keys, with the longest names, fit their storage, and one more is refused", async (t) => {
  const { admin } = await claimed();
  const name = "密".repeat(40);
  for (let n = 0; n <= TOKENS_MAX; n++) {
    t.is((await admin.call("POST", "/api/tokens", { name, scope: "control" })).status, n < TOKENS_MAX ? 201 : 409);
  }
  for (let n = 0; n <= KEYS_MAX; n++) {
    t.is((await admin.call("POST", "/api/keys", { name, key: newKey().pem })).status, n < KEYS_MAX ? 201 : 409);
  }
});

test("a factory reset forgets the password, tokens and keys", async (t) => {
  const front = await claimed();
  const { token } = await front.issue("admin");
  front.credentials.addKey("", newKey().pem);
  front.credentials.erase();
  t.deepEqual([await statusWith(front, PASSWORD), await statusWith(front, token)], [401, 401]);
  const { credentials } = await rebooted(front);
  t.deepEqual([credentials.isClaimed, credentials.tokens(), credentials.keys()], [false, [], []]);
});

test("credentials in a later format do not leave the bridge open to a new claim", async (t) => {
  const front = await claimed();
  new RecordStore(front.platform, "credentials").save({ version: 2, owners: [] });
  const later = await rebooted(front);
  t.is((await later.api.call("POST", "/api/claim", { password: PASSWORD })).status, 409);
  t.is(await statusWith(later, PASSWORD), 401);
});
