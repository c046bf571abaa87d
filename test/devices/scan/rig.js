import { lineOf } from "#modules/bus/line.js";
import { simulateBridge } from "#test/support/simulated-bridge.js";

export const SCAN = "/api/buses/main/scan";

/** A whole bridge, with `models` on its wire: each a model, or `[model, baud, format, stationOptions]`. */
export async function bridgeWith(models, config = {}, options = {}) {
  const prepare = ({ wire }) => {
    for (const [model, baud = 9600, format = "8N1", more] of models.map((entry) => [entry].flat())) {
      wire.attach(model, { line: lineOf(baud, format), ...more });
    }
  };
  const rig = await simulateBridge(config, { chunkBytes: 8, ...options, prepare });
  rig.status = async () => (await rig.api.call("GET", SCAN)).body;
  rig.finish = async (onStatus) => {
    for (;;) {
      await rig.clock.runMs(2000);
      const status = await rig.status();
      onStatus?.(status);
      if (status.state !== "running") return status;
    }
  };
  rig.scan = async (body) => {
    const started = await rig.api.call("POST", SCAN, body);
    if (started.status !== 202) throw new Error(started.body.error);
    return rig.finish();
  };
  /** Adds the entries unedited. Resolves to each device's status a few polls later. */
  rig.adopt = async ({ devices }) => {
    const { body: config } = await rig.api.call("GET", "/api/config");
    const put = await rig.api.call("PUT", "/api/config", { ...config, devices: { ...config.devices, ...devices } });
    if (put.status !== 200) throw new Error(put.body.error);
    await rig.clock.runMs(8000);
    return Object.values((await rig.api.call("GET", "/api/devices")).body).map(({ status }) => status);
  };
  return rig;
}

export function placesOf(list) {
  return list.map(({ protocol, address, baud, format }) => `${protocol} ${address} ${baud} ${format}`).sort();
}
