import test from "ava";
import { FakeChip, platformOn, RESET } from "./fake-chip.js";

const hex = (bytes) => Buffer.from(bytes).toString("hex");

test("the last 2 KB of whole log lines survive one restart, and not a power cut", (t) => {
  const { chip, platform } = platformOn();
  t.deepEqual(platform.system.previousLog(), []);
  const lines = Array.from({ length: 300 }, (_, index) => `line ${index}: ${"°C ".repeat(index % 17)}`);
  for (const line of lines) platform.system.writeLog(line);
  const second = platformOn(chip.restarted(RESET.taskWatchdog));
  second.platform.system.writeLog("second run");
  const kept = second.platform.system.previousLog();
  t.deepEqual(kept, lines.slice(-kept.length));
  t.true(Buffer.byteLength(kept.join("\n")) >= 2048);
  const third = platformOn(chip.restarted(RESET.panic));
  t.deepEqual(third.platform.system.previousLog(), ["second run"]);
  third.platform.system.writeLog("€".repeat(5000));
  t.regex(platformOn(chip.restarted(RESET.panic)).platform.system.previousLog().join(), /^€+$/);
  t.deepEqual(platformOn(chip.restarted(RESET.powerOn)).platform.system.previousLog(), []);
});

test("noise in the kept memory is not taken for a log", (t) => {
  const { system } = platformOn(new FakeChip({ resetReason: RESET.software })).platform;
  t.deepEqual([system.previousLog(), system.restartReason], [[], "software"]);
});

test("a restart that nobody asked for is a crash, though the chip calls both a software reset", (t) => {
  const { chip, platform } = platformOn();
  const reasonAfter = (reset) => platformOn(chip.restarted(reset)).platform.system.restartReason;
  t.is(platform.system.restartReason, "power-on");
  platform.system.restart();
  t.is(chip.restarts, 1);
  const resets = [
    RESET.software,
    RESET.software,
    RESET.panic,
    RESET.interruptWatchdog,
    RESET.taskWatchdog,
    RESET.brownout,
    99,
  ];
  t.deepEqual(resets.map(reasonAfter), ["software", "crash", "crash", "watchdog", "watchdog", "brownout", "unknown"]);
});

test("the abort hook carries on after an exception or a rejection, and logs a full heap before the restart", (t) => {
  const { chip, platform, uncaught } = platformOn();
  t.false(platform.system.onAbort("unhandled exception", new Error("one")));
  t.false(platform.system.onAbort("unhandled rejection", new Error("two")));
  t.true(platform.system.onAbort("memory full", undefined));
  t.deepEqual(uncaught, ["one", "two"]);
  t.deepEqual(platformOn(chip.restarted(RESET.software)).platform.system.previousLog(), [
    "[0.0] XS gave up: memory full",
  ]);
});

test("the reset pin counts at power-on only", (t) => {
  const requested = (options) => platformOn(new FakeChip(options)).platform.system.factoryResetRequested;
  t.true(requested({ pressedPin: 32 }));
  t.false(requested({ pressedPin: 34 }));
  t.false(requested({ pressedPin: 32, resetReason: RESET.software }));
});

test("each record has two areas of its own, of the promised size", (t) => {
  const { storage } = platformOn().platform;
  const areas = ["config", "credentials", "update", "state"].flatMap((name) => [
    storage.area(name, 0),
    storage.area(name, 1),
  ]);
  t.deepEqual(
    areas.map((area) => area.sizeBytes / 1024),
    [64, 64, 8, 8, 8, 8, 8, 8],
  );
  areas.forEach((area, index) => area.write(4096, Uint8Array.of(index)));
  areas[1].erase(4096, 4096);
  const firstBytes = areas.map((area) => {
    const byte = new Uint8Array(1);
    area.read(4096, byte);
    return byte[0];
  });
  t.deepEqual(firstBytes, [0, 0xff, 2, 3, 4, 5, 6, 7]);
});

test("new firmware is on trial: a restart goes back unless it was confirmed", (t) => {
  const install = ({ chip, platform }) => {
    const writer = platform.firmware.openIdleSlot(2);
    writer.write(Uint8Array.of(0xe9, 1));
    writer.activate();
    return platformOn(chip.restarted(RESET.software));
  };
  const stateOf = ({ platform }) => [platform.firmware.running, platform.firmware.isOnTrial()];
  const trial = install(platformOn());
  t.deepEqual(stateOf(trial), [1, true]);
  t.throws(() => trial.platform.firmware.openIdleSlot(2), { message: /way back/ });
  const old = platformOn(trial.chip.restarted(RESET.panic));
  t.deepEqual(stateOf(old), [0, false]);
  const good = install(old);
  good.platform.firmware.confirm();
  t.deepEqual(stateOf(platformOn(good.chip.restarted(RESET.powerOn))), [1, false]);
});

test("an image of the wrong length is refused, and an abandoned writer cannot reach the next upload", (t) => {
  const { chip, platform } = platformOn();
  const { firmware } = platform;
  t.throws(() => firmware.openIdleSlot(firmware.slotBytes + 1), { message: /a slot holds 1966080/ });
  const abandoned = firmware.openIdleSlot(2);
  const writer = firmware.openIdleSlot(2);
  writer.write(Uint8Array.of(0xe9));
  t.throws(() => abandoned.write(Uint8Array.of(9)), { message: /no longer open/ });
  abandoned.abort();
  t.throws(() => writer.activate(), { message: /lacks its last 1 bytes/ });
  t.throws(() => writer.write(Uint8Array.of(1, 2)), { message: /longer than it said/ });
  writer.write(Uint8Array.of(1));
  writer.activate();
  t.deepEqual(chip.memory.image, [0xe9, 1]);
});

test("passwords and signatures wait in line for the one worker, with their inputs as they were given", async (t) => {
  const { platform, clock } = platformOn();
  const [point, digest, signature] = [65, 32, 64].map((length) => Buffer.alloc(length, 4));
  const jobs = [
    platform.crypto.stretch(Buffer.from("passwd"), Buffer.from("salt"), 1),
    platform.crypto.verify(point, digest, signature),
  ];
  digest[0] ^= 1;
  jobs.push(platform.crypto.verify(point, digest, signature));
  const results = await clock.resolve(Promise.all(jobs));
  // RFC 7914, section 11.
  t.is(hex(results[0]), "55ac046e56e3089fec1691c22544b605f94185216dde0465e68b9d57c20dacbc");
  t.deepEqual(results.slice(1), [true, false]);
});

test("the line for the worker is bounded, and a job that fails does not block it", async (t) => {
  const { platform, clock, chip } = platformOn();
  const stretch = () => platform.crypto.stretch(Uint8Array.of(1), Uint8Array.of(2), 1);
  const { stretchStart } = chip.native;
  chip.native.stretchStart = () => {
    chip.native.stretchStart = stretchStart;
    throw new Error("out of memory");
  };
  const outcomes = await clock.resolve(Promise.allSettled(Array.from({ length: 17 }, stretch)));
  t.deepEqual(
    outcomes.map(({ status }) => status),
    ["rejected", ...Array(15).fill("fulfilled"), "rejected"],
  );
  t.is((await clock.resolve(stretch())).length, 32);
});

test("random bytes have their entropy source on, and a hash runs over its pieces", (t) => {
  const { crypto } = platformOn().platform;
  t.not(hex(crypto.randomBytes(16)), hex(crypto.randomBytes(16)));
  const hash = crypto.sha256();
  for (const piece of ["a", "bc"]) hash.update(Buffer.from(piece));
  t.is(hex(hash.digest()), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
});
