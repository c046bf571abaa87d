import test from "ava";
import { UmbDevice } from "#tools/simulator/devices/umb.js";
import { benchWith } from "./support/bench.js";

test("a station's channels get the names and units that it gives them", async (t) => {
  const bench = benchWith({ weather: { profile: "umb" } }, [new UmbDevice()]);
  await bench.clock.runMs(900);
  t.like(bench.view("weather"), {
    online: true,
    values: {
      temperature: { value: 21.5, unit: "°C" },
      relativeHumidity: { value: 48, unit: "%" },
      absAirPressure: { value: 1013.25, unit: "hPa" },
      fault: { value: false },
    },
  });
});
