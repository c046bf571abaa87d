import test from "ava";
import { ADAM, encodeAdam, encodeAdamLine, parseAdam } from "#modules/protocols/adam/adam.js";
import { ANONYMOUS_REPLY, IS_READ, NO_ADDRESS, NO_REPLY, NOT_A_FRAME } from "#modules/protocols/protocol.js";
import { bytesOfText } from "#test/support/vectors.js";
import { answers, measure, refuses, span, traitsOf } from "./support.js";

const line = (text) => bytesOfText(`${text}\r`);

test("frames are encoded as in the Comet manual, with and without checksum", (t) => {
  t.deepEqual(encodeAdam("#", 1, "0"), line("#010"));
  t.deepEqual(encodeAdam("#", 1, "0", true), line("#010B4"));
  t.deepEqual(encodeAdamLine(">+020.50", true), line(">+020.508E"));
  t.deepEqual(ADAM.seal(bytesOfText("$01M\r\n")), line("$01M"));
  t.deepEqual(parseAdam(line("!01H3430")), { lead: "!", address: 1, text: "H3430", hasChecksum: false });
});

test("a reply must be of the kind that its request gets, and from its device", (t) => {
  for (const [request, good, wrong] of [
    ["#010", [">+020.50", "?01"], ["?02", "!01", "!01H3430", ">", ">+0\x0020.50"]],
    ["$01M", ["!01H3430", "?01"], ["!02H3430", ">+020.50", "!01"]],
    ["%23242B0600", ["!24", "!00", "?23"], ["!25", ">+1", "?24"]],
    ["#010005", [">", "?01"], ["!02"]],
    ["$016", ["!112200"], ["?11"]],
    ["#010B4", [">+020.508E", "?01A0"], [">+020.50", ">+020.518E", "?01", ">3E"]],
  ]) {
    for (const reply of good) t.true(answers(ADAM, line(request), line(reply)), `${request} ${reply}`);
    for (const reply of wrong) t.false(answers(ADAM, line(request), line(reply)), `${request} ${reply}`);
  }
});

test("settings whose last digits happen to fit as a checksum are not taken for one", (t) => {
  const request = encodeAdamLine("%01022C06", true);
  t.is(request.length, "%AANNTTCCFF\r".length);
  t.true(answers(ADAM, request, line("!02")));
});

test("only values and the three common settings are reads", (t) => {
  for (const [traits, ...requests] of [
    [IS_READ | ANONYMOUS_REPLY, "#01", "#010", "#010B4"],
    [IS_READ, "$012", "$01M", "$01F", "$012B7"],
    [ANONYMOUS_REPLY, "#010005", "#0105.000", "$010", "$011", "%01MODBUS", "%23242B0600", "@01FF", "$012X"],
    [NO_REPLY, "#**", "~**"],
  ]) {
    for (const request of requests) t.is(traitsOf(ADAM, line(request)), traits, request);
  }
  t.is(ADAM.replyAddress(...span(line(">+020.50"))), NO_ADDRESS);
});

test("only the request tells a reply's checksum from its digits", (t) => {
  const reply = line(">+00047296");
  t.like(ADAM.decode(reply, line("#014B8")).fields, { data: "+000472", hasChecksum: true });
  t.like(ADAM.decode(reply, line("#014")).fields, { data: "+00047296", hasChecksum: false });
  t.like(ADAM.decode(reply).fields, { data: "+00047296", hasChecksum: null });
  t.is(ADAM.decode(reply, line("#014B8")).summary, 'device 01h: value "+000472"');
  t.is(ADAM.decode(line("#014B8")).summary, "device 01h: read channel 4");
  refuses(t, () => ADAM.decode(line(">+00047297"), line("#014B8")), "Bad checksum: expected 96, found 97");
});

test("the longest frame passes, and what is no frame is refused with its cause", (t) => {
  t.is(measure(ADAM, "reply", line(">".padEnd(254, "0"))), 255);
  t.is(measure(ADAM, "reply", line(">".padEnd(255, "0"))), NOT_A_FRAME);
  refuses(t, () => ADAM.decode(line("010")), /starts with/);
  refuses(t, () => ADAM.decode(line("#G10")), /two hex digits of address/);
  refuses(t, () => encodeAdam("#", 256, "0"), /0 to 255/);
});

test("%AAMODBUS with a checksum is told from a configuration of the same length", (t) => {
  t.like(parseAdam(encodeAdam("%", 1, "MODBUS", true)), { text: "MODBUS", hasChecksum: true });
  // Its last two digits are the sum of the rest, by chance.
  t.like(parseAdam(encodeAdam("%", 1, "022C06", true)), { hasChecksum: false });
});
