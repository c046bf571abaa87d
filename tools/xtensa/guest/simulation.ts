import { soak, type SoakOptions, type SoakResult } from "../../soak/soak.js";
import { host } from "./host.js";

const RECORDS = ["config", "credentials", "update", "state"] as const;

/** The seeded simulation of the whole bridge. Its flash is made before the heap's baseline is taken. */
export function simulate(options: SoakOptions): Promise<SoakResult> {
  return soak({
    ...options,
    runJobs: () => new Promise<void>((resolve) => host.step(0, resolve)),
    onEpisode(_episode, { platform }) {
      for (const record of RECORDS) for (const copy of [0, 1] as const) platform.storage.area(record, copy);
      host.markBaseline();
    },
  });
}
