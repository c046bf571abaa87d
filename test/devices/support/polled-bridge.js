import { simulateBridge } from "#test/support/simulated-bridge.js";

/** A whole bridge with one device, "it", that has been polled for `runMs`. Its calls give `{ status, body }`. */
export async function polledBridge(device, model, runMs = 3000) {
  let station;
  const prepare = ({ wire }) => (station = wire.attach(model));
  const simulation = await simulateBridge({ devices: { it: device } }, { prepare });
  const { api, clock } = simulation;
  await clock.runMs(runMs);
  const view = async () => (await api.call("GET", "/api/devices/it")).body;
  return {
    ...simulation,
    station,
    view,
    values: async () =>
      Object.fromEntries(Object.entries((await view()).values).map(([name, { value }]) => [name, value])),
    set: (name, value) => api.call("PUT", `/api/devices/it/values/${encodeURIComponent(name)}`, { value }),
    run: (command, args = {}) => api.call("POST", `/api/devices/it/commands/${command}`, args),
    config: async () => (await api.call("GET", "/api/config")).body.devices.it,
  };
}
