import { encodeHex } from "../../../modules/bytes/hex.js";
import { drifting, type Demo } from "../demo.js";
import { UmbAsciiDevice } from "../devices/umb-ascii.js";
import { UmbDevice, umbFrame } from "../devices/umb.js";

const CONTROLLER = 0xf001;
const READ_CHANNEL = 0x23;

export function addToDemo(demo: Demo): void {
  const station = new UmbDevice();
  station.channels[100].value = drifting(18, 4, 300);
  station.channels[200].value = drifting(55, 10, 420);
  station.channels[300].value = drifting(1013, 2, 900);
  station.channels[400] = { quantity: "wind speed", unit: "m/s", min: 0, max: 75, value: drifting(4, 3, 70) };
  station.channels[500] = { quantity: "wind direction", unit: "°", min: 0, max: 360, value: drifting(240, 40, 110) };
  demo.wire.attach(station);
  demo.addDevice("weather", { profile: "umb", address: station.address, label: "Weather station" });
  const snow = new UmbAsciiDevice({
    address: 0xb001,
    deviceName: "Simulated snow sensor",
    channels: { 600: { quantity: "snow depth", unit: "mm", min: 0, max: 15_000, value: drifting(420, 15, 200) } },
  });
  demo.wire.attach(snow);
  demo.addDevice("snow", { profile: "umb-ascii", address: snow.address, label: "Snow depth", pollMs: 5000 });
  demo.suggest("Read a weather station as named values", ({ curl }) => curl("GET", "/api/devices/weather"));
  const hex = encodeHex(umbFrame(station.address, CONTROLLER, READ_CHANNEL, [100, 0]));
  demo.suggest("Send the same station a UMB frame of your own", ({ curl }) =>
    curl("POST", "/api/buses/main/transact", { protocol: "umb", hex }),
  );
}
