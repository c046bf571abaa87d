import test from "ava";
import { LISTENER_KINDS } from "#modules/listeners/registry.js";
import { read, readConfig, rig } from "./rig.js";

const plain = (value) => JSON.parse(JSON.stringify(value));
const TCP = { protocol: "modbus-tcp" };

for (const { protocol, transport, defaultPort } of LISTENER_KINDS.filter((kind) => kind.protocol !== "iqrf-udp")) {
  test(`${protocol}: the protocol alone is a whole config, which reads back the same`, (t) => {
    const config = plain(readConfig({ protocol }, ["first", "second"]));
    t.like(config, { protocol, port: defaultPort, bus: "first", readOnly: false, clientsMax: 8 });
    t.deepEqual(plain(readConfig(config, ["first", "second"])), config);
  });

  test(`${protocol}: closing with a request under way releases its port, clients and timers`, async (t) => {
    const bench = await rig(t, { protocol });
    const { port } = bench.listener;
    bench.listener.close();
    const before = bench.platform.openCounts();
    const listener = await bench.open({ protocol, port });
    await t.throwsAsync(bench.open({ protocol, port }), { message: /in use/ });
    bench.ask(transport === "tcp" ? bench.client() : bench.peer(), read(1, 1, 0), 10);
    t.like(plain(listener.status()), { protocol, port, clients: 1, counters: { connections: 1 } });
    listener.close();
    bench.run(2000);
    t.deepEqual(bench.platform.openCounts(), before);
  });
}

test("fields are read as people type them, and read back the same", (t) => {
  for (const [typed, expected] of [
    [
      {
        Protocol: "Modbus-TCP",
        bus: "MAIN",
        unitMap: { "0xFF": "1" },
        routes: [{ units: " 10 - 19 ", to: 1 }, { units: 7 }],
      },
      {
        bus: "main",
        unitMap: { 255: 1 },
        routes: [
          { units: "10-19", bus: "main", to: 1 },
          { units: "7", bus: "main", to: 7 },
        ],
      },
    ],
    [
      {
        protocol: "raw-tcp",
        connect: " scada.example:7000 ",
        delimiter: "\r\n",
        requestDelimiter: "0x0d",
        format: "8e1",
      },
      { port: 0, connect: "scada.example:7000", delimiter: "0D0A", requestDelimiter: "0D", format: "8E1" },
    ],
    [{ protocol: "raw-udp", sendTo: "192.000.002.007:7000" }, { sendTo: "192.0.2.7:7000" }],
  ]) {
    const config = plain(readConfig(typed));
    t.like(config, expected);
    t.deepEqual(plain(readConfig(config)), config);
  }
});

test("a mistake is refused with the field's name", (t) => {
  for (const [source, message] of [
    [{ protocol: "modbus" }, "protocol: must be one of modbus-tcp"],
    [{ ...TCP, bus: "other" }, "bus: must be one of main"],
    [{ ...TCP, port: 65536 }, "port: must be a whole number from 0 to 65535"],
    [{ ...TCP, delimiter: "0D" }, "delimiter: is not a known field"],
    [{ ...TCP, unitMap: { 256: 1 } }, "unitMap.256: is not a unit"],
    [{ ...TCP, unitMap: { 1: 2.5 } }, "unitMap.1: must be a whole number"],
    [{ ...TCP, unitMap: { 1: 2, "0x01": 3 } }, "unitMap.0x01: unit 1 is given twice"],
    [{ ...TCP, routes: [{ units: "9-1" }] }, "routes[0].units: must be a unit"],
    [{ ...TCP, routes: [{ units: "1-9" }, { units: 9 }] }, "routes[1].units: overlaps routes[0]"],
    [{ ...TCP, routes: [{ units: "1-9", to: 250 }] }, "routes[0].to: must be a whole number from 0 to 247"],
    [{ ...TCP, routes: [{ units: "1-9", to: 0 }] }, "routes[0].to: would move a range onto or off unit 0"],
    [{ protocol: "raw-tcp", delimiter: "CRLF" }, "delimiter: must be 1 to 4 bytes in hex"],
    [{ protocol: "raw-tcp", connect: "192.0.2.7" }, "connect: must be host:port"],
    [{ protocol: "raw-tcp", connect: "192.0.2.7:1", port: 4001 }, "port: has no use"],
    [{ protocol: "raw-udp", sendTo: "scada.example:1" }, "sendTo: must be an IPv4 address"],
  ]) {
    const refusal = t.throws(() => readConfig(source));
    t.true(refusal.message.startsWith(`listeners[0].${message}`), refusal.message);
  }
  for (const source of [{ protocol: "raw-tcp" }, { ...TCP, bus: "main" }, { ...TCP, routes: [{ units: 1 }] }]) {
    t.throws(() => readConfig(source, []), { message: /bus: this listener needs a bus/ });
  }
});
