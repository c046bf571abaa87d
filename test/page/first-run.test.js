import { Quido } from "#tools/simulator/devices/quido.js";
import { agree, browserTest, button, field, link, openAsAdmin, openBridge, shown, signIn } from "./browser.js";

const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

browserTest("on a phone, an unclaimed bridge with no bus comes to its first reading", async (t) => {
  const password = "příliš žluťoučký kůň";
  const { page, site, bridge, stored } = await openBridge(t, {
    password: null,
    config: { buses: {}, devices: {} },
    expected: [/400.*api\/config/],
    ...PHONE,
  });
  t.false(await page.evaluate("isSecureContext"));
  await field(page, "New password").fill(password);
  await field(page, "The same again").fill("a slip of the thumb");
  await button(page, "Claim this bridge").click();
  await shown(page, "The two passwords differ");
  await field(page, "The same again").fill(password);
  await button(page, "Claim this bridge").click();

  await field(page, "Connected by").selectOption("tcp");
  await field(page, "Host and port").fill("no port");
  await button(page, "Save and scan").click();
  await shown(page, "must be host:port");
  await field(page, "Host and port").fill(site.tcp);
  await button(page, "Save and scan").click();
  await shown(page, "Quido RS 4/4");
  await page.getByRole("button", { name: "and finish" }).click();

  await shown(page, "21.5 °C");
  site.temperature = 23.5;
  await shown(page, "23.5 °C");
  bridge.password = Buffer.from(password).toString("latin1");
  t.like(Object.values((await stored()).devices)[0], { profile: "quido", address: 49 });
  t.is((await bridge.api("GET", "/api/buses/main/scan")).body.state, "cancelled");

  for (const [name, text] of [
    ["Monitor", "Send a frame"],
    ["Health", "Bus main"],
    ["Settings", "This bridge"],
    ["Devices", "°C"],
  ]) {
    await link(page, name).click();
    await shown(page, text);
    t.is(await page.evaluate("document.documentElement.scrollWidth"), PHONE.viewport.width, `${name} fits the screen`);
  }
});

browserTest("two Quidos at one address are parted by a serial number", async (t) => {
  const { page, site, stored } = await openAsAdmin(t, { timeoutMs: 700, config: { devices: {} } });
  site.wire.attach(new Quido({ serial: 1274 }));
  await link(page, "Find devices").click();
  await page.getByText("More settings").click();
  await field(page, "Only these protocols").fill("spinel97");
  await field(page, "Only these addresses").fill("48-49, 60");
  await button(page, "Start a scan").click();
  await button(page, "Move one").click();
  await field(page, "Serial number").fill("0209/1274");
  await field(page, "New address").fill("50");
  await agree(page, "Change its address");
  await button(page, "Add all 2 and finish").click();
  await shown(page, /^2 devices$/);
  t.deepEqual(
    Object.values((await stored()).devices)
      .map(({ address }) => address)
      .sort(),
    [49, 50],
  );
});

browserTest("a visitor only reads, a control token switches, and a revoked one is signed out", async (t) => {
  const { page, bridge } = await openBridge(t, { expected: [/403.*api\/tokens/, /401/] });
  await shown(page, "21.5 °C");
  const relay = page.getByRole("switch", { name: "Output 1" });
  t.true(await relay.isDisabled());

  const { body: issued } = await bridge.api("POST", "/api/tokens", { scope: "control" });
  await link(page, "Sign in").click();
  await signIn(page, issued.token);
  await relay.click();
  await page.getByRole("switch", { name: "Output 1", checked: true }).waitFor();
  t.is(await button(page, "Add a device").count(), 0);

  await bridge.api("DELETE", `/api/tokens/${issued.id}`);
  await link(page, "Sign in").waitFor();
  await page.getByRole("switch", { name: "Output 1", disabled: true }).waitFor();
});

browserTest("under requireToken nothing shows before the claim or a sign-in, which outlasts a reload", async (t) => {
  const { page } = await openBridge(t, { password: null, config: { http: { requireToken: true } }, expected: [/401/] });
  for (const name of ["New password", "The same again"]) await field(page, name).fill("a long passphrase");
  await page.keyboard.press("Enter");
  await link(page, "Skip the set-up").click();
  await button(page, "Sign out").click();

  await field(page, "Password or token").fill("not the password");
  await page.keyboard.press("Enter");
  await shown(page, "The password or token is wrong");
  t.notRegex(await page.locator("body").innerText(), /cellar|Boiler/);
  await signIn(page, "a long passphrase");
  await page.reload();
  await shown(page, "21.5 °C");
});
