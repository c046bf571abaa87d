import test from "ava";
import { runCli } from "#test/support/bridge-process.js";

const decode = (t, ...args) => runCli(t, ["decode", ...args]);

test("a reply is decoded against its request, typed with or without spaces", async (t) => {
  const { code, stdout } = await decode(t, "modbus-rtu", "01", "03 02", "002a399B", "--request", "010300000001840A");
  t.is(code, 0);
  t.regex(stdout, /^unit 1: .*42/);
});

test("a profile names what a frame means, as JSON too", async (t) => {
  const { stdout } = await decode(t, "spinel97", "2A610005310251EB0D", "--profile", "te485", "--json");
  t.like(JSON.parse(stdout), { protocol: "spinel97", meaning: { role: "request", name: "measure" } });
});

test("a text frame may be typed as text", async (t) => {
  const [typed, hex] = await Promise.all([decode(t, "adam", "--text", "#01\\r"), decode(t, "adam", "2330310D")]);
  t.is(typed.code, 0);
  t.deepEqual(typed, hex);
});

test("a bad frame and a bad argument have their own exit codes, and name the cause", async (t) => {
  const cases = [
    [["modbus-rtu", "010302002A399A"], 1, /expected 39 9B/],
    [["modbus-rtu", "01 3"], 2, /hex/],
    [["dmx", "01"], 2, /must be one of/],
    [["modbus-rtu", "010302002A399B", "--profile", "toaster"], 2, /profile/],
  ];
  for (const [args, code, message] of cases) {
    const result = await decode(t, ...args);
    t.like(result, { code, stdout: "" });
    t.regex(result.stderr, message);
  }
});
