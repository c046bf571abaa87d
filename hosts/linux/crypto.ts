import type { Crypto } from "../../modules/platform.js";
import { native, type OnComputed } from "./native.js";

function computed(start: (onDone: OnComputed) => void): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    start((result) => (result ? resolve(result) : reject(new Error("OpenSSL failed"))));
  });
}

export const CRYPTO: Crypto = {
  randomBytes(count) {
    const bytes = new Uint8Array(count);
    native.fillRandom(bytes);
    return bytes;
  },
  sha256: native.sha256,
  stretch: (password, salt, iterations) => computed((onDone) => native.stretch(password, salt, iterations, onDone)),
  verify: async (publicKey, digest, signature) =>
    (await computed((onDone) => native.verify(publicKey, digest, signature, onDone)))[0] === 1,
};
