import { worstOf, type Measurement } from "../measurement.js";
import { call, TURN_BYTECODES_MAX, withEveryFamily, worstTurnOf, type WideSite } from "../turns.js";

const MAP_ROWS = 256;
const UMB_CHANNELS = 64;
const MAP_ENTRIES = 64;

function numbers(count: number): number[] {
  return Array.from({ length: count }, (_, at) => at);
}

/** With a register map as a spreadsheet saves it, and the other parts that are slow to read. */
function withLongParts({ wide }: WideSite): object {
  const rows = numbers(MAP_ROWS).map((at) => `Power ${at};${40001 + 2 * at};Float;0,1;kW;R/W;Feeder ${at}`);
  const registers = ["Name;Address;Data Type;Factor;Unit;Access;Description", ...rows].join("\r\n");
  const channels = numbers(UMB_CHANNELS).map((at) => ({ channel: 100 + at, name: `reading${at}` }));
  const entries = numbers(MAP_ENTRIES).map((at) => ({ address: 2 * at, device: "feeders", value: `Power ${at}` }));
  const feeders = { bus: "main", profile: "modbus", address: 200, pollMs: 0, registers };
  const mast = { bus: "main", profile: "umb", address: 0x7080, pollMs: 0, channels };
  return { ...wide, devices: { ...wide.devices, feeders, mast }, virtualMap: { maps: [{ unit: 250, entries }] } };
}

/** The longest turn of PUT /api/config, where buses, devices and the virtual map must change together. */
export const measurement: Measurement = {
  key: "bytecodesPerConfigTurn",
  target: { atMost: TURN_BYTECODES_MAX },
  measure: ({ profile }) =>
    withEveryFamily(async (rig, site) => {
      const { version, http } = site.wide;
      const changes = {
        "nothing changed": site.wide,
        "long maps added": withLongParts(site),
        "all removed": { version, http },
        "all restored": site.wide,
      };
      const values = new Map<string, number>();
      let worst: string[] = [];
      for (const [name, config] of Object.entries(changes)) {
        const put = async (): Promise<void> => void (await call(rig, "PUT", "/api/config", config));
        const counts = await rig.host.count(profile ? "functions" : "turns", put);
        values.set(name, counts.longestTurnBytecodes);
        if (counts.longestTurnBytecodes === Math.max(...values.values())) worst = worstTurnOf(counts);
      }
      return worstOf(values, worst);
    }),
};
