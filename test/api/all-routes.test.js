import test from "ava";
import { simulateBridge } from "#test/support/simulated-bridge.js";

test("every route is among those that are made for its own path, and no two are alike", async (t) => {
  const { bridge } = await simulateBridge({});
  const nameOf = ({ method, path }) => `${method} ${path}`;
  const names = bridge.routes.map(nameOf);
  t.true(names.length > 40);
  t.is(new Set(names).size, names.length);
  for (const route of bridge.routes) {
    const near = [...bridge.routesNear(route.path.replace(/\{\w+\}/g, "x"))];
    t.true(near.map(nameOf).includes(nameOf(route)), nameOf(route));
  }
});
