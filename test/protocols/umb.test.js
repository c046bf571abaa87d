import test from "ava";
import { IS_READ, NO_REPLY, NOT_A_FRAME } from "#modules/protocols/protocol.js";
import { encodeUmbAscii, parseUmbAscii, UMB_ASCII } from "#modules/protocols/umb/ascii.js";
import { encodeUmb, parseUmb, UMB } from "#modules/protocols/umb/binary.js";
import { bytesOf, bytesOfText, loadVectors } from "#test/support/vectors.js";
import { framesOf } from "./samples.js";
import { answers, eachByte, findFrames, hex, measure, refuses, span, traitsOf } from "./support.js";

const ask = (command, payload = "", to = 0x7001) => encodeUmb(to, command, bytesOf(payload));
const reply = (command, payload, to = 0xf001, from = 0x7001, version = 0x10) =>
  encodeUmb(to, command, bytesOf(payload), from, version);
const askText = (payload, number = 0x4e) => encodeUmbAscii(0x7001, number, payload);
const replyText = (payload, number = 0x4e, address = 0x7001) => encodeUmbAscii(address, number, payload, 0);

test("the documents' frames are encoded again from their parts", (t) => {
  for (const { frame } of framesOf("umb")) {
    const { to, command, payload, from, version } = parseUmb(frame);
    t.deepEqual(encodeUmb(to, command, payload, from, version), frame);
    for (const cut of [-3, -4]) t.deepEqual(UMB.seal(frame.slice(0, cut)), frame);
  }
  for (const { frame, side } of framesOf("umb-ascii")) {
    const { address, number, payload, status } = parseUmbAscii(frame);
    t.deepEqual(encodeUmbAscii(address, number, payload, status), frame);
    if (side === "request") for (const body of [frame, frame.slice(0, -2)]) t.deepEqual(UMB_ASCII.seal(body), frame);
  }
});

test("replies decode to the documents' statuses and values", (t) => {
  const fieldsOf = (name) => UMB.decode(bytesOf(loadVectors("umb").find((each) => each.name === name).response)).fields;
  t.like(fieldsOf("umb-online-data-temperature"), { from: 0x7001, status: 0, channel: 100, value: 28.16648292541504 });
  t.like(fieldsOf("umb-invalid-channel"), { channel: 999, statusName: "invalid channel", value: undefined });
  t.like(fieldsOf("umb-tls-visibility-without-type"), { channel: 1060, value: undefined, payload: "002404E803" });
  t.deepEqual(fieldsOf("umb-multi-channel-with-error").channels, [
    { channel: 100, status: 0, type: 0x16, value: -12.5 },
    { channel: 200, status: 0x55 },
    { channel: 700, status: 0, type: 0x10, value: 60 },
  ]);
  for (const { response, meaning } of loadVectors("umb-ascii")) {
    const { command, status, value } = UMB_ASCII.decode(bytesOf(response)).fields;
    t.deepEqual(
      [command, status, value && Number(value)],
      [meaning.command, parseInt(meaning.status, 16), meaning.value ?? null],
    );
  }
});

test("a reply goes to the controller that asked, from the device that was asked", (t) => {
  t.true(answers(UMB, ask(0x26), reply(0x26, "0000")));
  t.false(answers(UMB, ask(0x26), reply(0x26, "0000", 0xf002)));
  t.false(answers(UMB, ask(0x26), reply(0x26, "0000", 0xf001, 0x7002)));
  t.false(answers(UMB, ask(0x26), reply(0x26, "0000", 0xf001, 0x3001)));
  t.false(answers(UMB, ask(0x26), reply(0x2c, "0000")));
  t.false(answers(UMB, ask(0x26), reply(0x26, "0000", 0xf001, 0x7001, 0x11)));
  t.true(answers(UMB, ask(0x26), reply(0x26, "13", 0xf001, 0x7001, 0x11)));
  t.true(answers(UMB, ask(0x30, "0500"), reply(0x30, "00", 0xf001, 0x7005)));
  t.is(measure(UMB, "request", reply(0x26, "0000")), NOT_A_FRAME);
});

test("a late reply for another channel is no answer, but a bare error is", (t) => {
  for (const [command, request, good, wrong] of [
    [0x23, "6400", "00 6400 10 01", "00 C800 10 01"],
    [0x23, "6400", "28", "24 C800"],
    [0x2f, "02 6400 C800", "00 02 03556400 0355C800", "00 02 03556400 0355C900"],
    [0x2f, "02 6400 C800", "11", "00 01 03556400"],
    [0x2d, "22 6400", "00 22 6400 43", "00 22 C800 43"],
    [0x2d, "10", "11", "00 11 41"],
    [0x21, "1000 01", "00 1000 01 AA", "00 2000 01 AA"],
  ]) {
    t.true(answers(UMB, ask(command, request), reply(command, good)), good);
    t.false(answers(UMB, ask(command, request), reply(command, wrong)), wrong);
  }
});

test("reads, broadcasts and times are as the protocol says", (t) => {
  const reads = Array.from({ length: 256 }, (_, code) => code).filter((code) => traitsOf(UMB, ask(code)) === IS_READ);
  t.is(hex(reads), "20212326282C2D2F");
  t.is(traitsOf(UMB, encodeUmb(0x7001, 0x2f, [0], 0xf001, 0x11)), 0);
  for (const to of [0, 0x7000]) t.is(traitsOf(UMB, ask(0x27, "00000000", to)), NO_REPLY);
  const timeOf = (frame) => UMB.replyTimeoutMs(...span(frame));
  t.deepEqual([ask(0x26), ask(0x23), ask(0x25), ask(0x37), ask(0x27, "", 0)].map(timeOf), [60, 510, 2010, 2010, 500]);
  t.is(UMB.gapMs({ baud: 19200 }, 0.5), 1.5);
});

test("the longest frames pass, and one byte more does not", (t) => {
  const longest = reply(0x21, "04".repeat(241));
  t.is(measure(UMB, "reply", longest), 255);
  t.is(measure(UMB, "reply", longest.with(6, 244)), NOT_A_FRAME);
  refuses(t, () => reply(0x21, "04".repeat(242)), /at most 241/);
  t.is(measure(UMB_ASCII, "reply", replyText("SS;1=".padEnd(494, "1"))), 512);
  refuses(t, () => replyText("SS;1=".padEnd(495, "1")), /at most 512/);
  t.is(measure(UMB_ASCII, "request", bytesOfText(`${"7001:4E:DSC=".padEnd(511, "x")}\r\n`)), NOT_A_FRAME);
});

test("ASCII: a reply must repeat the address, the number, the command and its channel", (t) => {
  t.true(answers(UMB_ASCII, bytesOfText("7001:4e:chn;0100\r\n"), replyText("CHN;100=+1")));
  t.false(answers(UMB_ASCII, askText("CHN;100"), replyText("CHN;100=+1", 0x4d)));
  t.false(answers(UMB_ASCII, askText("CHN;100"), replyText("CHN;100=+1", 0x4e, 0x7002)));
  t.false(answers(UMB_ASCII, askText("CHN;100"), replyText("CHN;1000=+1")));
  t.false(answers(UMB_ASCII, askText("CHN;100"), replyText("SS;100=+1")));
  t.true(UMB_ASCII.isUnsolicited(...span(replyText("SS;1=1;2;3", 0))));
  t.false(UMB_ASCII.isUnsolicited(...span(replyText("SS;1=1;2;3", 1))));
});

test("ASCII: a command that acts without a value is no read", (t) => {
  for (const payload of ["CHN;100", "ss;1", "IFO;30;100", "ID", "BAU"])
    t.is(traitsOf(UMB_ASCII, askText(payload)), IS_READ);
  for (const payload of ["RSD", "rst", "UMB", "ID=2", "ES;34=1", "IDX", "CHNNNN"])
    t.is(traitsOf(UMB_ASCII, askText(payload)), 0);
});

test("ASCII: tunnelled bytes and descriptions may hold delimiters", (t) => {
  for (const payload of ["TNL;01;06=\r\n\x04\x02:\x00", "DSC=2024:12:Roof; a=b"]) {
    for (const [side, frame] of [
      ["request", askText(payload)],
      ["reply", replyText(payload)],
    ]) {
      t.like(findFrames(UMB_ASCII, side, eachByte(frame)), { frames: [hex(frame)], beforeSilence: 1 });
      t.is(parseUmbAscii(frame).payload, payload);
    }
  }
  refuses(t, () => askText("DSC=a\r\n7001:4F:RSD"), /request is addr:nr:command/);
});

test("summaries and refusals name what matters", (t) => {
  t.is(UMB.decode(ask(0x2f, "02 6400 C800")).summary, "device 7001h: read 2 channels 100, 200");
  t.is(UMB.decode(reply(0x23, "00 6400 16 F554E141")).summary, "device 7001h: channel 100 = 28.16648293");
  t.is(UMB_ASCII.decode(encodeUmbAscii(0x7001, 1, "CHN;110", 0x28)).summary, 'device 7001h: "CHN;110", busy');
  // As misprinted in the protocol's own example.
  const misprint = bytesOf("01 10 01 70 01 F0 04 02 23 10 64 00 03 D9 61 04");
  refuses(t, () => UMB.decode(misprint), /expected 61 D9, found D9 61/);
  refuses(t, () => UMB_ASCII.decode(bytesOfText("\x027001:4E:RST:00:62\r\n\x04")), /expected 61, found 62/);
});
