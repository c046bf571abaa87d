// Codes are RFC 2217's: IAC SB 44, a command, its value, IAC SE; the server's commands are 100 higher.
import test from "ava";
import { Random } from "#tools/simulator/random.js";
import { ascii, bytes, hex, join, rig } from "./rig.js";

const command = (body) => bytes(`FF FA 2C ${body} FF F0`);
const escape = (data) => Uint8Array.from([...data].flatMap((byte) => (byte === 255 ? [255, 255] : [byte])));
const lineOfFrame = ({ line }) => `${line.baud} ${line.dataBits} ${line.parity} ${line.stopBits}`;

async function start(t, settings, options) {
  const bench = await rig(t, { protocol: "rfc2217", ...settings }, options);
  const greeted = () => {
    const peer = bench.client();
    t.is(hex(peer.take()), "FF FB 00 FF FD 00");
    return peer;
  };
  return { ...bench, greeted, peer: greeted() };
}

test("options are agreed or refused once, and agreement is not answered", async (t) => {
  const { peer, ask } = await start(t);
  // What pyserial opens with: DO ECHO, WILL SGA, DO SGA, DO COM-PORT, WILL COM-PORT.
  const got = ask(peer, bytes("FF FD 01  FF FB 03  FF FD 03  FF FD 2C  FF FB 2C"));
  t.is(hex(got), "FF FC 01 FF FD 03 FF FB 03 FF FB 2C FF FD 2C FF FA 2C 6B B0 FF F0");
  t.is(hex(ask(peer, bytes("FF FD 00  FF FB 00  FF FB 2C  FF FE 01  FF FC 18  FF F1"))), "");
  t.is(hex(ask(peer, bytes("FF FE 03  FF FE 03"))), "FF FC 03");
});

test("each setting is answered with the value that is then in force", async (t) => {
  const { peer, ask } = await start(t);
  for (const [asked, answer, what] of [
    ["01 00 00 00 00", "65 00 00 25 80", "ask for the speed"],
    ["01 00 00 FF FF 00", "65 00 00 FF FF 00", "a speed that holds an IAC"],
    ["01 7F 00 00 00", "65 00 00 FF FF 00", "an impossible speed"],
    ["02 07", "66 07", "7 data bits"],
    ["02 09", "66 07", "9 data bits"],
    ["03 02", "67 02", "odd parity"],
    ["03 04", "67 02", "mark parity"],
    ["04 02", "68 02", "2 stop bits"],
    ["04 03", "68 02", "1.5 stop bits"],
    ["05 01", "69 01", "no flow control"],
    ["05 03", "69 01", "hardware flow control"],
    ["05 0F", "69 0E", "inbound flow control"],
    ["05 05", "69 06", "break"],
    ["05 09", "69 09", "DTR off"],
    ["05 07", "69 09", "ask for DTR"],
    ["05 0A", "69 0B", "ask for RTS"],
    ["0A FF FF", "6E FF FF", "line state mask"],
    ["0B 10", "6F 10", "modem state mask"],
    ["07", "6B 10", "poll the modem state"],
    ["0C 03", "70 03", "purge"],
  ]) {
    t.is(hex(ask(peer, command(asked))), hex(command(answer)), what);
  }
  t.regex(Buffer.from(ask(peer, command("00"))).toString("latin1"), /^\xff\xfa,dFerry485 .+\xff\xf0$/);
});

test("settings apply to that client's later bytes, and to nobody else's", async (t) => {
  const { peer, greeted, ask, wire } = await start(t);
  const settings = join(command("01 00 00 4B 00"), command("03 03"));
  ask(peer, join(ascii("before"), settings, ascii("after")), 2000);
  ask(greeted(), "other", 2000);
  const frames = wire.framesFrom("bridge").map((frame) => `${Buffer.from(frame.bytes)}: ${lineOfFrame(frame)}`);
  t.deepEqual(frames, ["before: 9600 8 none 1", "after: 19200 8 even 1", "other: 9600 8 none 1"]);
});

test("every byte value passes both ways, however TCP splits it", async (t) => {
  const { peer, script, ask } = await start(t);
  script((heard) => heard.slice().reverse());
  const data = Uint8Array.from({ length: 300 }, (_, at) => Math.min(at, 255));
  peer.writeSplit(escape(data), 7, 0.1);
  t.deepEqual(ask(peer, [], 2000), escape(data.slice().reverse()));
});

test("a large write goes out whole, and a command behind it is answered", async (t) => {
  const { peer, ask, wire } = await start(t, {}, { baud: 115200 });
  const data = new Random(2).bytes(20_000);
  t.deepEqual(ask(peer, join(escape(data), command("05 08")), 2500), command("69 08"));
  const frames = wire.framesFrom("bridge");
  t.deepEqual(join(...frames.map((frame) => frame.bytes)), data);
  t.deepEqual(new Set(frames.slice(0, -1).map((frame) => frame.bytes.length % 1040)), new Set([0]));
});

test("purging the transmit buffer drops only what has not been sent", async (t) => {
  const { peer, ask, sent } = await start(t);
  ask(peer, [1], 10);
  ask(peer, join([2], command("0C 02"), [3]), 2000);
  t.deepEqual(sent(), ["01", "03"]);
});

test("suspend holds data and commands back until resume", async (t) => {
  const { peer, ask, wire } = await start(t);
  ask(peer, join(command("08"), command("02 00")));
  wire.inject(ascii("hi"));
  t.is(ask(peer, []).length, 0);
  t.deepEqual(ask(peer, command("09")), join(command("66 08"), ascii("hi")));
});

test("a client that suspends, fills the queue and leaves does not keep its slot", async (t) => {
  const { peer, run, listener } = await start(t, {}, { baud: 115200 });
  peer.write(join(command("08"), new Uint8Array(3000)));
  peer.end();
  run(10_000);
  t.is(listener.status().clients, 0);
});

test("readOnly answers settings, and passes no unknown bytes", async (t) => {
  const { peer, ask, sent, unit } = await start(t, { readOnly: true });
  unit(1);
  t.deepEqual(ask(peer, join(command("02 08"), new Uint8Array(3000)), 1000), command("66 08"));
  t.deepEqual(sent(), []);
  t.is(hex(ask(peer, bytes("01 03 00 30 00 01 84 05"))), "01 03 02 00 94 B9 EB");
});
