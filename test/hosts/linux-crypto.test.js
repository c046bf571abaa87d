import { createHash, generateKeyPairSync, pbkdf2Sync, sign } from "node:crypto";
import { needOf, run, VARIANTS } from "#test/hosts/linux-support.js";
import { testNeeding } from "#test/support/programs.js";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest();

for (const variant of [...VARIANTS, "32-bit"]) {
  const test = testNeeding(needOf(variant));

  test(`${variant}: SHA-256 and PBKDF2 agree with Node's, and random bytes differ`, async (t) => {
    const script = `
      const { crypto } = platform;
      const hash = crypto.sha256();
      hash.update(bytesOf("xabc").subarray(1));
      hash.update(new Uint8Array());
      hash.update(new Uint8Array(300_000));
      report([hexOf(hash.digest()), hexOf(crypto.sha256().digest()), failureOf(() => hash.digest())]);
      const stretching = [["pass\\0word", "salt"], ["", ""]].map(([password, salt]) =>
        crypto.stretch(bytesOf(password), bytesOf(salt), 1000));
      report((await Promise.all(stretching)).map(hexOf));
      report([hexOf(crypto.randomBytes(16)), hexOf(crypto.randomBytes(16))]);`;
    const [digests, stretched, random] = await run(script, { variant });
    const long = Buffer.concat([Buffer.from("abc"), Buffer.alloc(300_000)]);
    t.deepEqual(digests, [sha256(long).toString("hex"), sha256("").toString("hex"), "the hash is finished"]);
    const stretch = (password, salt) => pbkdf2Sync(password, salt, 1000, 32, "sha256").toString("hex");
    t.deepEqual(stretched, [stretch("pass\0word", "salt"), stretch("", "")]);
    t.not(random[0], random[1]);
  });

  test(`${variant}: Node's signature holds, and no changed, short or empty one does`, async (t) => {
    const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const key = [...publicKey.export({ type: "spki", format: "der" }).subarray(-65)];
    const digest = [...sha256("image")];
    const signature = [...sign("sha256", Buffer.from("image"), { key: privateKey, dsaEncoding: "ieee-p1363" })];
    const changed = (bytes, at) => bytes.with(at, bytes[at] ^ 1);
    const input = [
      [key, digest, signature],
      [changed(key, 40), digest, signature],
      [changed(key, 0), digest, signature],
      [key, changed(digest, 31), signature],
      [key, digest, changed(signature, 63)],
      [key, digest, signature.slice(1)],
      [key, digest, Array(64).fill(0)],
      [[], digest, signature],
    ];
    const script = `
      for (const parts of input) report(await platform.crypto.verify(...parts.map((part) => Uint8Array.from(part))));`;
    t.deepEqual(await run(script, { variant, input }), [true, ...Array(7).fill(false)]);
  });
}

testNeeding("gcc")("timers keep firing while a password is stretched", async (t) => {
  const script = `
    platform.crypto.stretch(bytesOf("a"), bytesOf("b"), 2 ** 31 - 1).then(() => report("stretched"));
    await sleep(5);
    report("timer");
    globalThis.ferry485Native.exit(0);`;
  t.deepEqual(await run(script), ["timer"]);
});
