import test from "ava";
import { boot } from "#hosts/esp32/main.js";
import { RecordStore } from "#modules/system/record-store.js";
import { formatRequest } from "#test/support/api.js";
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
