import { encodeHex } from "../../../modules/bytes/hex.js";
import type { Demo } from "../demo.js";
import { SpinelDevice, spinelFrame } from "../devices/spinel.js";

/** Leaves 31, the factory address, to a model of a real device. */
const ADDRESS = 0x30;
const IDENTIFY = 0xf3;

export function addToDemo(demo: Demo): void {
  demo.wire.attach(new SpinelDevice({ address: ADDRESS }));
  const hex = encodeHex(spinelFrame(ADDRESS, 2, IDENTIFY));
  demo.suggest("Ask a Spinel device on the same wires for its name", ({ curl }) =>
    curl("POST", "/api/buses/main/transact", { protocol: "spinel97", hex }),
  );
}
