import test from "ava";
import { Refusal } from "#modules/system/errors.js";
import { HEADER_BYTES } from "#modules/system/update/image.js";
import { simulate } from "#test/support/simulation.js";
import { FIRMWARE, install, makeSigner, updaterOn, uploadOf } from "#test/support/update.js";

const owner = makeSigner();
const IMAGE = owner.sign();
const ATTEMPT = { id: 1, from: "1.0.0", to: "2.0.0" };

function setUp(options) {
  const simulation = simulate(options);
  const keys = [makeSigner().publicKey, owner.publicKey];
  const flash = simulation.platform.storage;
  const boot = (reason = "software") => updaterOn(simulation.reboot(reason), keys);
  return { simulation, clock: simulation.clock, flash, keys, boot, updater: updaterOn(simulation.platform, keys) };
}

function withByteChanged(at) {
  const image = Buffer.from(IMAGE);
  image[at] ^= 1;
  return image;
}

for (const pieceBytes of [1, 171, 172, 173, 4096]) {
  test(`an image in pieces of ${pieceBytes} bytes is written, tried and kept`, async (t) => {
    const { updater, flash, boot } = setUp();
    t.deepEqual(await install(updater, uploadOf(IMAGE, { pieceBytes, chunked: pieceBytes === 1 })), ATTEMPT);
    t.deepEqual(flash.slots.images[1], FIRMWARE);
    const next = boot();
    t.true(next.isOnTrial());
    t.like(next.status(), { state: "trial", trial: { secondsLeft: 60 }, last: null });
    next.confirmTrial();
    t.false(next.isOnTrial());
    t.like(boot("power-on").status(), { state: "idle", last: { ...ATTEMPT, outcome: "updated" } });
    t.is(flash.slots.running, 1);
  });
}

const REFUSED_UNWRITTEN = {
  "another key": [makeSigner().sign(), /matches none of this bridge's update keys/],
  "another board": [owner.sign({ board: "wt32-eth01" }), /for the board wt32-eth01, and this one is simulator/],
  "an older version": [owner.sign({ version: "0.9.0" }), /0\.9\.0 is older than the running 1\.0\.0/],
  "more than a slot holds": [owner.sign({ firmware: Buffer.alloc(1920 * 1024 + 1) }), /a slot holds 1966080/],
  "no signature": [FIRMWARE, /not a signed image/],
  "no bytes": [new Uint8Array(0), /not a signed image/],
  "half a header": [IMAGE.subarray(0, 100), /cut short, inside its header/],
  "a Content-Length too short": [IMAGE.subarray(0, -1), /cut short: it has 2999 of its 3000 bytes/],
  "a Content-Length too long": [Buffer.concat([IMAGE, Buffer.of(0)]), /longer than the 3000 bytes/],
};

for (const [fault, [image, message]] of Object.entries(REFUSED_UNWRITTEN)) {
  test(`an image with ${fault} is refused before flash is touched`, async (t) => {
    const { updater, flash } = setUp();
    await t.throwsAsync(install(updater, uploadOf(image)), { instanceOf: Refusal, message });
    t.is(flash.bytesChanged, 0);
    t.regex(updater.status().refused, message);
  });
}

test("a change to any byte of the header is refused before flash is touched", async (t) => {
  const { updater, flash } = setUp();
  for (let at = 0; at < HEADER_BYTES; at++) {
    await t.throwsAsync(install(updater, uploadOf(withByteChanged(at)), { force: true }), { instanceOf: Refusal });
  }
  t.is(flash.bytesChanged, 0);
});

test("an upload that goes wrong later is never activated, and the next one works", async (t) => {
  const { updater, flash, boot } = setUp();
  const leave = (at) => at > 1000 && Promise.reject(new Refusal("the client left"));
  const cases = [
    [uploadOf(withByteChanged(HEADER_BYTES)), /changed or damaged/],
    [uploadOf(withByteChanged(IMAGE.length - 1)), /changed or damaged/],
    [uploadOf(IMAGE.subarray(0, -1), { chunked: true }), /cut short/],
    [uploadOf(Buffer.concat([IMAGE, Buffer.of(0)]), { chunked: true }), /longer than/],
    [uploadOf(IMAGE, { beforePiece: leave }), /the client left/],
    [uploadOf(IMAGE, { beforePiece: (at) => (flash.failing = at > 1000) }), /not installed: the flash failed/],
  ];
  for (const [upload, message] of cases)
    await t.throwsAsync(install(updater, upload), { instanceOf: Refusal, message });
  flash.failing = false;
  flash.slots.isFit = () => false;
  await t.throwsAsync(install(updater, uploadOf(IMAGE)), { message: /cannot be booted here/ });
  flash.slots.isFit = () => true;
  const same = boot();
  t.like(same.status(), { state: "idle", last: null });
  t.is(flash.slots.running, 0);
  t.deepEqual(await install(same, uploadOf(IMAGE)), ATTEMPT);
});

test("force takes an older version, but not another board or key", async (t) => {
  const { updater } = setUp();
  const force = (image) => install(updater, uploadOf(image), { force: true });
  await t.throwsAsync(force(owner.sign({ board: "other" })), { message: /board/ });
  await t.throwsAsync(force(makeSigner().sign()), { message: /signature/ });
  t.is((await force(owner.sign({ version: "0.9.0" }))).to, "0.9.0");
});

test("a key that is retired during the upload does not count, and with no key nothing is taken", async (t) => {
  const { updater, keys } = setUp();
  const retire = (at) => at > 1000 && keys.splice(0);
  await t.throwsAsync(install(updater, uploadOf(IMAGE, { beforePiece: retire })), { message: /retired during/ });
  await t.throwsAsync(install(updater, uploadOf(IMAGE)), { message: /until a key is added/ });
});

test("one update runs at a time, with its progress shown, and none during a trial", async (t) => {
  const { updater, boot } = setUp();
  const interrupt = async (at) => {
    if (at !== 1000) return;
    await t.throwsAsync(install(updater, uploadOf(IMAGE)), { message: "another update is under way" });
    t.like(updater.status(), { state: "receiving", progress: { receivedBytes: 828, lengthBytes: 3000 } });
  };
  t.plan(4);
  await install(updater, uploadOf(IMAGE, { beforePiece: interrupt }));
  await t.throwsAsync(install(updater, uploadOf(IMAGE)), { message: "another update is under way" });
  await t.throwsAsync(install(boot(), uploadOf(IMAGE)), { message: /still on trial/ });
});

test("a host without slots says so", async (t) => {
  const { updater } = setUp({ updatable: false });
  t.is(updater.status().state, "unsupported");
  t.is((await t.throwsAsync(install(updater, uploadOf(IMAGE)))).status, 501);
});

test("the restart comes even if the uploader never takes its answer", async (t) => {
  const { updater, clock, simulation } = setUp();
  await install(updater, uploadOf(IMAGE));
  t.false(simulation.platform.restartRequested);
  await clock.runMs(3000);
  t.true(simulation.platform.restartRequested);
});

test("a missed deadline goes back, and the old firmware says why from then on", async (t) => {
  const { updater, clock, simulation, boot, flash } = setUp();
  await install(updater, uploadOf(IMAGE), { trialSeconds: 20 });
  boot();
  await clock.runMs(19_999);
  t.false(simulation.platform.restartRequested);
  await clock.runMs(1);
  t.true(simulation.platform.restartRequested);
  const reason = "after 20 s it was still waiting for the config to load and the listeners to bind";
  t.deepEqual(boot().status().last, { ...ATTEMPT, outcome: "rolled-back", reason });
  t.is(flash.slots.running, 0);
  const later = boot("power-on");
  t.is(later.status().last.reason, reason);
  t.is((await install(later, uploadOf(IMAGE))).id, 2);
});

test("firmware that dies before it runs any of our code is reported as rolled back", async (t) => {
  const { updater, simulation, boot } = setUp();
  await install(updater, uploadOf(owner.sign({ version: "1.0.0" })));
  simulation.reboot("software");
  const reason = "it stopped during its trial (restart reason: watchdog)";
  t.like(boot("watchdog").status().last, { outcome: "rolled-back", reason });
});

test("a rollback happens even if its reason cannot be stored", async (t) => {
  const { updater, simulation, boot, flash } = setUp();
  await install(updater, uploadOf(IMAGE));
  const next = boot();
  flash.failing = true;
  next.failTrial("the config is unreadable");
  t.true(simulation.platform.restartRequested);
  t.is(boot().status().last.outcome, "rolled-back");
});
