import { execFileSync } from "node:child_process";
import { run, start, VARIANTS } from "#test/hosts/linux-support.js";
import { DEBIAN_PYTHON, testNeeding } from "#test/support/programs.js";
import { openPtyPair } from "#test/support/pty.js";

const test = testNeeding("gcc", "socat", "python:termios");
const LINE = `const LINE = { baud: 9600, dataBits: 8, parity: "none", stopBits: 1 };`;

/** The output speed as the kernel holds it, from TCGETS2. */
function baudOf(path) {
  const code = `import fcntl, os, struct, sys
print(struct.unpack_from("I", fcntl.ioctl(os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY), 0x802C542A, bytes(44)), 40)[0])`;
  return Number(execFileSync(DEBIAN_PYTHON, ["-c", code, path], { encoding: "utf8" }));
}

for (const variant of VARIANTS) {
  test(`${variant}: every byte value crosses a pty unchanged, even with a format that a pty lacks`, async (t) => {
    const script = `${LINE}
      const sent = Uint8Array.from({ length: 256 }, (_, at) => at);
      const received = new Uint8Array(300);
      let count = 0, opened = 0;
      const onWritable = () => opened++;
      const sender = platform.openSerial(input.bridgePath, LINE, { ...IGNORE, onWritable });
      const receiver = platform.openSerial(input.devicePath, LINE, { ...IGNORE, onWritable, onReadable() {
        count += receiver.read(received, count, 300 - count);
      } });
      report(opened);
      await until(() => opened === 2);
      sender.configure({ baud: 19200, dataBits: 7, parity: "even", stopBits: 2 });
      report(sender.write(sent, 0, 256));
      await until(() => count >= 256);
      report([hexOf(received.subarray(0, count)) === hexOf(sent), sender.lineErrors()]);
      sender.close();
      receiver.close();`;
    t.deepEqual(await run(script, { variant, input: await openPtyPair(t) }), [0, 256, [true, null]]);
  });

  test(`${variant}: any baud rate is set, and a port that is unplugged says so`, async (t) => {
    const { bridgePath, unplug } = await openPtyPair(t);
    const script = `${LINE}
      const onWritable = () => report(port.configure({ ...LINE, baud: 76800 }));
      const port = platform.openSerial(input, LINE, { ...IGNORE, onWritable, onClosed: report });`;
    const { next } = await start(t, script, { variant, input: bridgePath });
    await next();
    t.is(baudOf(bridgePath), 76800);
    await unplug();
    t.is(await next(), "the serial port was lost");
  });

  test(`${variant}: a port that is missing, taken or no tty is reported through onClosed`, async (t) => {
    const { bridgePath } = await openPtyPair(t);
    const script = `${LINE}
      const holder = platform.openSerial(input, LINE, IGNORE);
      for (const path of [input + "-missing", input, "/dev/null"]) {
        report(await new Promise((onClosed) => platform.openSerial(path, LINE, { ...IGNORE, onClosed })));
      }
      holder.close();`;
    t.deepEqual(await run(script, { variant, input: bridgePath }), [
      `cannot open ${bridgePath}-missing: No such file or directory`,
      `${bridgePath} is in use`,
      "/dev/null is not a serial port",
    ]);
  });
}
