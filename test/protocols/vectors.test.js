import test from "ava";
import { NEED_MORE, NO_ADDRESS, NO_REPLY, NOT_A_FRAME } from "#modules/protocols/protocol.js";
import { BUS_PROTOCOLS, findBusProtocol, findCodec } from "#modules/protocols/registry.js";
import { bytesOfText, wiredExchanges } from "#test/support/vectors.js";
import { answers, eachByte, findFrames, hex, join, measure, refuses, span, traitsOf } from "./support.js";
import { ALL_EXCHANGES, framesOf } from "./samples.js";

/** Glitches, and what looks like the start of a frame in each protocol. */
const NOISES = [
  ...["\x00", "\xff", "\x00\xff\x00", "\r", "\r\n", "\x04"],
  ...["\x01\x03\xf0", "\x01\x10", "\x01\x41", "\x01\x10\x01\xf0\x01\x70\xe0\x02"],
  ...[
    "*",
    "**",
    "*a",
    "*a\x03\xf0\x31\x02\x00",
    "*a\x03\xf0\x31\x02\x51",
    "*B",
    "*B1",
    "*B10",
    "*B1IR",
    "*A31",
    "*A31x0",
  ],
  ...[":", ":0", ":0103", ">", ">+02", "!", "?0", "#", "$01", "%"],
  ...["\x02", "\x027001:4E:CHN", "70", "7001:", "7001:4E:", "7001:4E:CHN;1", "7001:4E:ID="],
].map(bytesOfText);

for (const protocol of BUS_PROTOCOLS) {
  const { name } = protocol;
  const frames = framesOf(name);

  test(`${name}: every example is framed with its last byte, whole or byte by byte`, (t) => {
    for (const { side, frame, title } of frames) {
      for (const pieces of [[frame], eachByte(frame)]) {
        const expected = { frames: [hex(frame)], beforeSilence: 1, skipped: 0 };
        t.like(findFrames(protocol, side, pieces), expected, title);
      }
    }
  });

  test(`${name}: an example that pauses at any byte is waited for`, (t) => {
    for (const { side, frame, title } of frames) {
      const results = Array.from({ length: frame.length - 1 }, (_, cut) =>
        measure(protocol, side, frame.subarray(0, cut + 1), { silent: true }),
      );
      t.deepEqual([...new Set(results)], [NEED_MORE], title);
    }
  });

  test(`${name}: every example is found after noise, and before a glitch`, (t) => {
    const lost = [];
    for (const { side, frame, title } of frames) {
      for (const noise of NOISES) {
        const stream = join(noise, frame, [0]);
        for (const pieces of [[stream], eachByte(stream)]) {
          if (findFrames(protocol, side, pieces).frames.join() !== hex(frame))
            lost.push(`${title} after ${hex(noise)}`);
        }
      }
    }
    t.deepEqual(lost, []);
  });

  test(`${name}: a frame fits a limit of its own length, and not one less`, (t) => {
    for (const { side, frame, title } of frames) {
      t.is(measure(protocol, side, frame, { limit: frame.length }), frame.length, title);
      t.is(measure(protocol, side, frame, { limit: frame.length - 1 }), NOT_A_FRAME, title);
    }
  });

  test(`${name}: every response answers its request, and the request's echo does not`, (t) => {
    for (const { request, response, name: title } of ALL_EXCHANGES.filter((each) => each.protocol === name)) {
      if (!request || !response) continue;
      t.true(answers(protocol, request, response), title);
      t.falsy(traitsOf(protocol, request) & NO_REPLY, title);
      t.false(protocol.isUnsolicited(...span(response)), title);
      // Modbus has replies that cannot be told from their requests; its own tests see to those.
      if (protocol.family !== "modbus") t.false(answers(protocol, request, request), title);
    }
  });

  test(`${name}: every example decodes to plain JSON and one line`, (t) => {
    for (const { side, frame, request, title } of frames) {
      const { fields, summary } = findCodec(name).decode(frame, request);
      t.is(fields.direction, side, title);
      t.deepEqual(JSON.parse(JSON.stringify(fields)), fields, title);
      t.regex(summary, /^[ -\xff]{8,200}$/, title);
      t.notRegex(summary, /undefined|NaN|not an answer/, title);
    }
  });
}

for (const name of ["modbus-rtu", "modbus-ascii", "spinel97", "umb", "umb-ascii"]) {
  test(`${name}: no reply passes with a bit flipped`, (t) => {
    const protocol = findBusProtocol(name);
    const passed = [];
    for (const { frame, title } of framesOf(name).filter(({ side }) => side === "reply")) {
      for (let at = 0; at < frame.length; at++) {
        const damaged = frame.with(at, frame[at] ^ (1 << (at % 5)));
        if (measure(protocol, "reply", damaged, { silent: true }) > 0) passed.push(`${title} at ${at}`);
        refuses(t, () => protocol.decode(damaged));
      }
    }
    t.deepEqual(passed, []);
  });
}

for (const side of ["request", "reply"]) {
  test(`all examples of a ${side}, back to back, are told apart by one finder`, (t) => {
    const all = BUS_PROTOCOLS.flatMap(({ name }) => framesOf(name).map((each) => ({ ...each, name })));
    const stream = all.filter((each) => each.side === side);
    const found = findFrames(BUS_PROTOCOLS, side, eachByte(join(...stream.map(({ frame }) => frame))));
    t.deepEqual(
      found.frames.map((frame, index) => `${found.protocols[index]} ${frame}`),
      stream.map(({ name, frame }) => `${name} ${hex(frame)}`),
    );
  });
}

test("addresses, and what is unsolicited, are as the documents say", (t) => {
  const exchanges = wiredExchanges();
  t.is(exchanges.length, 259);
  for (const { protocol: name, request, response, meaning, name: title } of exchanges) {
    const protocol = findBusProtocol(name);
    if (meaning.unsolicited) t.true(protocol.isUnsolicited(...span(response)), title);
    const documented = name.startsWith("umb") ? parseInt(meaning.to ?? meaning.address, 16) : meaning.address;
    if (typeof documented !== "number") continue;
    const addresses = [
      request ? protocol.requestAddress(...span(request)) : NO_ADDRESS,
      response ? protocol.replyAddress(...span(response)) : NO_ADDRESS,
    ];
    t.true(addresses.includes(documented), `${title}: ${addresses}`);
  }
});

test("an unknown name finds no protocol", (t) => {
  t.is(findBusProtocol("constructor"), undefined);
  t.is(findCodec("modbus"), undefined);
});
