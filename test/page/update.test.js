import { owner, signedImage, startUpdatableBridge } from "#test/support/updatable-bridge.js";
import { makeSigner } from "#test/support/update.js";
import { agree, browserTest, button, choose, field, link, openPage, shown, signIn } from "./browser.js";

async function openUpdatable(t, at) {
  const bridge = await startUpdatableBridge(t);
  const page = await openPage(t, `http://${bridge.client.name}/#/${at}`, { expected: [/ERR_/, /400.*firmware/] });
  await signIn(page);
  return { bridge, page };
}

async function install(page, image) {
  await choose(page, "Install a signed image", "update.img", image);
  await agree(page, "Install");
}

browserTest("an update ends with its outcome: refused, rolled back or installed", async (t) => {
  const { bridge, page } = await openUpdatable(t, "settings/update");
  const signer = makeSigner();
  const image = await signedImage("1.2.0", "", { signer });
  await install(page, image);
  await shown(page, "matches none of this bridge's update keys");

  await install(page, await signedImage("1.1.0", 'throw new Error("broken")', { signer: owner }));
  await shown(page, "The update to 1.1.0 was rolled back");

  await field(page, "Public key").fill(signer.pem.privateKey);
  await button(page, "Add the key").click();
  await shown(page, "it was not sent");
  await field(page, "Key's name").fill("site");
  await field(page, "Public key").fill(signer.pem.publicKey);
  await button(page, "Add the key").click();
  await button(page, "Retire site").waitFor();
  await install(page, image);
  await shown(page, "Updated from 1.0.0 to 1.2.0");
  t.is((await bridge.status()).version, "1.2.0");
});

browserTest("the page says when the bridge is away, and comes back by itself", async (t) => {
  const { bridge, page } = await openUpdatable(t, "settings/system");
  await button(page, "Restart the bridge").click();
  await agree(page, "Restart");
  await page.getByText("Before the last restart").click();
  await shown(page, "restarting, as asked");

  await bridge.kill();
  await link(page, "Monitor").click();
  await shown(page, "What is shown may be out of date");
  await bridge.start();
  await page.getByText("What is shown may be out of date").waitFor({ state: "detached" });
  await bridge.statusWhen(({ http }) => http.eventStreams === 1);
  await bridge.read();
  await shown(field(page, "Frames"), "01 03 02 00 2A 39 9B");
  await page.getByRole("switch", { name: "Listen only on main" }).waitFor();
  t.is(await page.getByRole("alert").count(), 0);
});
