import type { Demo } from "../demo.js";

/** The blocks are pinned, so that the commands hold whichever other devices the demo has. */
export function addToDemo(demo: Demo): void {
  demo.config.virtualMap = { blocks: { weather: 1, relays: 2 } };
  demo.suggest(
    "Read the UMB weather station's temperature as a Modbus float, from the virtual map",
    ({ host, port }) => `mbpoll -1 -0 -a 255 -t 4:float -B -r 1024 -p ${port("modbus-tcp")} ${host}`,
  );
  demo.suggest(
    "Switch the Spinel Quido's second relay on as a Modbus coil",
    ({ host, port }) => `mbpoll -1 -0 -a 255 -t 0 -r 2049 -o 5 -p ${port("modbus-tcp")} ${host} 1`,
  );
  demo.suggest("List every address of the virtual map", ({ curl }) => curl("GET", "/api/virtual-map.csv"));
}
