import { readdirSync } from "node:fs";
import type { Platform } from "../../../modules/platform.js";
import { Demo, MAIN_BUS, type DemoShare } from "../demo.js";
import type { WireOptions } from "../wire.js";

/** Builds the demo from every file in demo/, in the order of their names, and serves its main bus on `port`. */
export async function startDemo(platform: Platform, options: WireOptions, port = 0): Promise<Demo> {
  const demo = new Demo(platform, options);
  await demo.serve(MAIN_BUS, demo.wire, port);
  const folder = new URL("../demo/", import.meta.url);
  for (const name of readdirSync(folder).sort()) {
    if (!name.endsWith(".js")) continue;
    const share: DemoShare = await import(new URL(name, folder).href);
    await share.addToDemo(demo);
  }
  return demo;
}
