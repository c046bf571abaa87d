import { encodeHex } from "../../../modules/bytes/hex.js";
import { drifting, type Demo } from "../demo.js";
import { UmbDevice, umbFrame } from "../devices/umb.js";

const CONTROLLER = 0xf001;
const READ_CHANNEL = 0x23;

export function addToDemo(demo: Demo): void {
  const station = new UmbDevice();
  station.channels[100].value = drifting(18, 4, 300);
  station.channels[200].value = drifting(55, 10, 420);
  station.channels[300].value = drifting(1013, 2, 900);
  demo.wire.attach(station);
  const hex = encodeHex(umbFrame(station.address, CONTROLLER, READ_CHANNEL, [100, 0]));
  demo.suggest("Read the temperature of a UMB weather station", ({ curl }) =>
    curl("POST", "/api/buses/main/transact", { protocol: "umb", hex }),
  );
}
