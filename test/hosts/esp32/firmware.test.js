import test from "ava";
import { boot } from "#hosts/esp32/main.js";
import { RecordStore } from "#modules/system/record-store.js";
import { formatRequest } from "#test/support/api.js";
import { makeSigner } from "#test/support/update.js";
import { after } from "#tools/simulator/virtual-clock.js";
import { buildOf, FakeChip, platformOn, RESET } from "./fake-chip.js";

const bytesOf = (hex) => Buffer.from(hex.replaceAll(" ", ""), "hex");
const READ = bytesOf("0007 0000 0006 01 03 0000 0001");
const READ_ON_WIRE = bytesOf("01 03 0000 0001 840a");
const REPLY_ON_WIRE = bytesOf("01 03 02 002a 399b");
const REPLY = bytesOf("0007 0000 0005 01 03 02 002a");

/** Boots the whole firmware, with Modbus unit 1 on the first port. */
async function booted(chip = new FakeChip()) {
  chip.onTransmit = (uart, frame) => {
    if (uart === 1 && frame.equals(READ_ON_WIRE)) after(chip.clock, 20, () => chip.receive(1, REPLY_ON_WIRE));
  };
  boot(chip.native, buildOf());
  await chip.clock.runMs(100);
  return chip;
}

async function ask(chip, peer, request, waitMs = 100) {
  peer.write(request);
  await chip.clock.runMs(waitMs);
  return peer.take();
}

async function api(chip, method, path, options) {
  const request = formatRequest(method, path, { ...options, headers: { host: chip.network.address } });
  return (await ask(chip, chip.network.connect(80), request, 1000)).toString();
}

test("a blank board serves a Modbus TCP request, and says who it is", async (t) => {
  const chip = await booted();
  t.deepEqual(await ask(chip, chip.network.connect(502), READ), REPLY);
  const identity = await api(chip, "GET", "/api/identity");
  t.regex(identity, /"board":"wt32-eth01"/);
  t.regex(identity, /"version":"1\.2\.3"/);
});

for (const bits of [31, 32]) {
  test(`across 2^${bits} ms, no request is lost and no timeout comes early`, async (t) => {
    const chip = await booted(new FakeChip({ startMs: 2 ** bits - 2000 }));
    const peer = chip.network.connect(502);
    for (let count = 0; count < 17; count++) t.deepEqual(await ask(chip, peer, READ), REPLY);
    t.true(chip.clock.nowMs() < 2 ** bits);
    t.is((await ask(chip, peer, bytesOf("0008 0000 0006 02 03 0000 0001"), 495)).length, 0);
    t.true(chip.clock.nowMs() > 2 ** bits);
    t.deepEqual(await ask(chip, peer, [], 100), bytesOf("0008 0000 0003 02 83 0b"));
    t.deepEqual(await ask(chip, peer, READ), REPLY);
  });
}

for (const network of [{}, { address: "192.0.2.7" }]) {
  test(`with ${network.address ? "a static address" : "DHCP"}, every listener returns with the cable`, async (t) => {
    const first = await booted();
    await api(first, "POST", "/api/claim", { body: { password: "correct horse" } });
    const listeners = [{ protocol: "modbus-tcp" }, { protocol: "json-udp", allow: ["192.0.2.0/24"] }];
    const body = { version: 1, network, listeners };
    t.regex(await api(first, "PUT", "/api/config", { body, token: "correct horse" }), /^HTTP\/1.1 200/);
    await first.clock.runMs(2000);
    await api(first, "POST", "/api/config/confirm", { token: "correct horse" });

    const chip = await booted(first.restarted(RESET.powerOn, { hasLink: false }));
    for (let outage = 0; outage < 2; outage++) {
      await chip.clock.runMs(30_000);
      t.is(chip.network.connect(502), undefined);
      chip.network.setLink(true);
      t.is(chip.network.address, network.address ?? "192.0.2.10");
      const peer = chip.network.connect(502);
      t.deepEqual(await ask(chip, peer, READ), REPLY);
      chip.network.sendDatagram(48485, Buffer.from(`{"id":${outage},"path":"/api/identity"}`));
      t.regex(await api(chip, "GET", "/api/identity"), /^HTTP\/1.1 200/);
      t.like(JSON.parse(chip.network.datagrams.findLast(({ port }) => port === 40001).bytes), {
        id: outage,
        status: 200,
      });
      chip.network.setLink(false);
      await chip.clock.runMs(1);
      t.true(peer.isClosedByBoard);
    }
    t.is(chip.restarts, 0);
  });
}

test("holding the reset pin at power-on erases what was stored", async (t) => {
  const { chip, platform } = platformOn();
  new RecordStore(platform, "config").save({ version: 1 });
  await booted(chip.restarted(RESET.powerOn, { pressedPin: 32 }));
  t.is(new RecordStore(platform, "config").load(), undefined);
});

test("a bridge that cannot start leaves the reason, and restarts: at once if on trial", async (t) => {
  for (const isOnTrial of [true, false]) {
    const chip = new FakeChip();
    chip.memory.isOnTrial = isOnTrial;
    chip.native.ownMac = () => {
      throw new Error("no MAC");
    };
    await booted(chip);
    t.is(chip.restarts > 0, isOnTrial);
    await chip.clock.runMs(10_000);
    t.true(chip.restarts > 0);
    t.regex(platformOn(chip.restarted(RESET.software)).platform.system.previousLog().join(), /did not start: no MAC/);
  }
});

const OWNER = { token: "correct horse" };
const SITE = { version: 1, network: { address: "192.0.2.7" }, listeners: [{ protocol: "modbus-tcp", readOnly: true }] };
const recordOf = (chip, name) =>
  new RecordStore(platformOn(new FakeChip({ memory: { ...chip.memory, kept: new Uint8Array(5120) } })).platform, name);

async function commissioned() {
  const chip = await booted();
  await api(chip, "POST", "/api/claim", { body: { password: OWNER.token } });
  await api(chip, "POST", "/api/keys", { ...OWNER, body: { key: makeSigner().pem.publicKey } });
  await api(chip, "PUT", "/api/config", { ...OWNER, body: SITE });
  await api(chip, "POST", "/api/config/confirm", OWNER);
  await chip.clock.runMs(30_000);
  return chip;
}

async function crashed(chip, times, ranMs = 0) {
  for (let count = 0; count < times; count++) {
    await chip.clock.runMs(ranMs);
    chip = await booted(chip.restarted(RESET.panic));
  }
  return chip;
}

async function onTrial(old, reset = RESET.software, options = {}) {
  const pending = { id: 1, from: "1.2.2", to: "1.2.3", fromSlot: 0, activated: true, attended: true };
  recordOf(old, "update").save({ pending });
  old.memory.bootNext = 1;
  return booted(old.restarted(reset, options));
}

test("news of the link and the PHY is in this run's log", async (t) => {
  const chip = (await commissioned()).restarted(RESET.powerOn);
  const { ethernetStart } = chip.native;
  chip.native.ethernetStart = () => {
    chip.native.ethernetStart = ethernetStart;
    throw new Error("no PHY");
  };
  await booted(chip);
  await chip.clock.runMs(31_000);
  t.regex(await api(chip, "GET", "/api/log", OWNER), /did not start: no PHY[^]*is up at 192.0.2.7[^]*previousRun/);
});

test("after three failed starts only the API runs, at the same address, and a new config ends that", async (t) => {
  const third = await crashed(await commissioned(), 3);
  t.truthy(third.network.connect(502));
  const chip = await crashed(third, 1);
  t.is(chip.network.address, "192.0.2.7");
  t.falsy(chip.network.connect(502));
  t.regex(await api(chip, "GET", "/api/status"), /3 starts in a row failed/);
  t.regex(await api(chip, "GET", "/api/config"), /^HTTP\/1.1 401/);
  t.regex(await api(chip, "GET", "/api/config", OWNER), /"modbus-tcp"/);
  await api(chip, "PUT", "/api/config", { ...OWNER, body: SITE });
  await chip.clock.runMs(400_000);
  t.deepEqual(await ask(chip, chip.network.connect(502), READ), REPLY);
  t.is(chip.restarts, 0);
});

test("after six the config is not even read, and if nobody comes it is tried again", async (t) => {
  const rescued = await crashed(await commissioned(), 7);
  t.is(rescued.network.address, "192.0.2.10");
  t.falsy(rescued.network.connect(502));
  t.regex(await api(rescued, "GET", "/api/log", OWNER), /^HTTP\/1.1 200/);
  await rescued.clock.runMs(300_000);
  t.is(rescued.restarts, 1);
  const chip = await booted(rescued.restarted(RESET.software));
  t.deepEqual(await ask(chip, chip.network.connect(502), READ), REPLY);
});

test("crashes that come after a good start never stop the bridging", async (t) => {
  const chip = await crashed(await commissioned(), 7, 31_000);
  t.deepEqual(await ask(chip, chip.network.connect(502), READ), REPLY);
});

test("a stored config that cannot be read does not give way to open listeners", async (t) => {
  const first = await commissioned();
  recordOf(first, "config").save({ config: { ...SITE, fromTheFuture: true } });
  const chip = await booted(first.restarted(RESET.powerOn));
  t.falsy(chip.network.connect(502));
  t.regex(await api(chip, "GET", "/api/status"), /fromTheFuture/);
});

test("records that cannot be read stop no bridging, and let nobody claim the board", async (t) => {
  const chip = (await commissioned()).restarted(RESET.powerOn);
  const { partitionRead } = chip.native;
  chip.native.partitionRead = (label, ...span) => {
    if (!label.startsWith("config")) throw new Error("reading flash failed");
    partitionRead(label, ...span);
  };
  await booted(chip);
  t.deepEqual(await ask(chip, chip.network.connect(502), READ), REPLY);
  t.regex(await api(chip, "POST", "/api/claim", { body: { password: "a stranger" } }), /^HTTP\/1.1 409/);
});

for (const label of ["credentials0", "credentials1"]) {
  test(`a flipped bit in ${label} does not unclaim a board`, async (t) => {
    const first = await booted();
    await api(first, "POST", "/api/claim", { body: { password: OWNER.token } });
    first.memory.partitions.get(label)[60] ^= 1;
    t.regex(await api(await booted(first.restarted(RESET.powerOn)), "GET", "/api/log", OWNER), /^HTTP\/1.1 200/);
  });
}

test("firmware on trial stores no credentials, and is kept only once it has let its owner in", async (t) => {
  const chip = await onTrial(await commissioned());
  await api(chip, "GET", "/api/log", { token: "wrong horse" });
  const change = { ...OWNER, body: { password: "another horse" } };
  await chip.clock.runMs(10_000);
  t.true(chip.memory.isOnTrial);
  await api(chip, "GET", "/api/log", OWNER);
  t.false(chip.memory.isOnTrial);
  t.regex(await api(chip, "PUT", "/api/password", change), /^HTTP\/1.1 200/);
  t.regex(await api(await onTrial(await commissioned()), "PUT", "/api/password", change), /^HTTP\/1.1 409[^]*on trial/);
});

const FAILED_TRIALS = {
  async "an uncaught error"(old) {
    const chip = await onTrial(old);
    chip.native.uartState = () => {
      throw new Error("a bug");
    };
    chip.receive(1, [0]);
    await chip.clock.runMs(1);
    return [chip, /internal error: a bug/];
  },
  "a factory reset": async (old) => [await onTrial(old, RESET.powerOn, { pressedPin: 32 }), /no update key/],
  async "credentials that it cannot read"(old) {
    recordOf(old, "credentials").save({ version: 2 });
    return [await onTrial(old), /no update key/];
  },
};

for (const [cause, fail] of Object.entries(FAILED_TRIALS)) {
  test(`firmware on trial goes back at once after ${cause}`, async (t) => {
    const [chip, reason] = await fail(await commissioned());
    t.is(chip.restarts, 1);
    const status = await api(await booted(chip.restarted(RESET.software)), "GET", "/api/status");
    t.regex(status, /"rolled-back"/);
    t.regex(status, reason);
  });
}
