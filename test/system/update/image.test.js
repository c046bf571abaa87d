import test from "ava";
import fc from "fast-check";
import { Refusal } from "#modules/system/errors.js";
import { decodeHeader, encodeHeader, HEADER_BYTES, SIGNED_BYTES } from "#modules/system/update/image.js";
import { isOlder } from "#modules/system/update/version.js";
import { makeSigner } from "#test/support/update.js";

test("versions are ordered as Semantic Versioning 2.0.0, section 11, orders them", (t) => {
  const prereleases = ["alpha", "alpha.1", "alpha.beta", "beta", "beta.2", "beta.11", "rc.1"];
  const ordered = [...prereleases.map((name) => `1.0.0-${name}`), "1.0.0", "1.9.0", "1.10.0", "2.0.0"];
  ordered.forEach((left, i) => ordered.forEach((right, j) => t.is(isOlder(left, right), i < j, `${left}, ${right}`)));
  t.false(isOlder("1.0.0+a", "1.0.0+b"));
  t.false(isOlder("0.0.1", "development"));
});

test("a header takes no board or version that it could not give back", (t) => {
  const header = { board: "b".repeat(32), version: "1.0.0", lengthBytes: 1, digest: new Uint8Array(32) };
  t.is(encodeHeader(header).length, SIGNED_BYTES);
  for (const board of ["", "b".repeat(33), "a b", "č"]) {
    t.throws(() => encodeHeader({ ...header, board }), { message: /board must be/ });
  }
  for (const version of ["1.0", "latest", `1.0.0-${"x".repeat(27)}`]) {
    t.throws(() => encodeHeader({ ...header, version }), { message: /version must be/ });
  }
});

test("a damaged header is refused, or is read as exactly what its bytes say", (t) => {
  const good = makeSigner().sign().subarray(0, HEADER_BYTES);
  const changes = fc.array(fc.tuple(fc.nat(HEADER_BYTES - 1), fc.nat(255)), { maxLength: 4 });
  const property = fc.property(changes, fc.nat(4 * HEADER_BYTES), (pairs, length) => {
    const bytes = Buffer.from(good);
    for (const [at, value] of pairs) bytes[at] = value;
    try {
      return bytes.subarray(0, SIGNED_BYTES).equals(encodeHeader(decodeHeader(bytes.subarray(0, length))));
    } catch (error) {
      return error instanceof Refusal;
    }
  });
  t.notThrows(() => fc.assert(property, { seed: 485, numRuns: 3000 }));
});
