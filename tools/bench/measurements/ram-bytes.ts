import type { Measurement } from "../measurement.js";
import { withRig } from "../rig.js";
import { MODBUS, SPINEL, UMB } from "../traffic.js";

const CLIENTS = [MODBUS, MODBUS, MODBUS, MODBUS, SPINEL, SPINEL, UMB, UMB];
const TRANSACTIONS_EACH = 25;

/** Peak live XS heap on a 32-bit build, less what the engine and the loaded modules take. */
export const measurement: Measurement = {
  key: "ramBytes",
  target: { atMost: 48 * 1024 },
  measure: () =>
    withRig({ variant: "32-bit" }, async (rig) => {
      const idle = await rig.host.count("memory", async () => {});
      const busy = await rig.host.count("memory", async () => {
        const clients = await Promise.all(CLIENTS.map(rig.connect));
        await Promise.all(clients.map((client) => client.transact(TRANSACTIONS_EACH)));
      });
      if (idle.peakLiveBytes === 0) throw new Error("the heap is below its baseline, so the baseline is wrong");
      const what = `${CLIENTS.length} busy clients of three protocols; ${idle.peakLiveBytes} before any connects`;
      return { value: busy.peakLiveBytes, details: [what, ...rig.remarks] };
    }),
};
