import type { Crypto, Sha256 } from "../../modules/platform.js";
import type { EventLoop } from "./event-loop.js";
import { SOURCE_CRYPTO } from "./native.js";

const DIGEST_BYTES = 32;
const JOBS_MAX = 16;

export class BoardCrypto implements Crypto {
  readonly #loop: EventLoop;
  /** Settles when the last job in line has. */
  #line: Promise<unknown> = Promise.resolve();
  #jobs = 0;

  constructor(loop: EventLoop) {
    this.#loop = loop;
    loop.native.entropyStart();
  }

  randomBytes(count: number): Uint8Array {
    const bytes = new Uint8Array(count);
    this.#loop.native.fillRandom(bytes);
    return bytes;
  }

  sha256(): Sha256 {
    const native = this.#loop.native;
    const hash = native.hashStart();
    return {
      update: (bytes) => native.hashUpdate(hash, bytes),
      digest() {
        const digest = new Uint8Array(DIGEST_BYTES);
        native.hashFinish(hash, digest);
        return digest;
      },
    };
  }

  stretch(password: Uint8Array, salt: Uint8Array, iterations: number): Promise<Uint8Array> {
    return this.#inTurn([password, salt], (copies) => this.#loop.native.stretchStart(copies[0], copies[1], iterations));
  }

  async verify(publicKey: Uint8Array, digest: Uint8Array, signature: Uint8Array): Promise<boolean> {
    const output = await this.#inTurn([publicKey, digest, signature], (copies) =>
      this.#loop.native.verifyStart(copies[0], copies[1], copies[2]),
    );
    return output[0] === 1;
  }

  /** The inputs are copied, since their owner may reuse them while the job waits. */
  #inTurn(inputs: Uint8Array[], start: (copies: Uint8Array[]) => void): Promise<Uint8Array> {
    if (this.#jobs === JOBS_MAX)
      return Promise.reject(new Error("too many passwords and signatures wait to be checked"));
    this.#jobs++;
    const copies = inputs.map((bytes) => new Uint8Array(bytes));
    const result = this.#line.then(async () => {
      start(copies);
      await new Promise<void>((onSignal) => this.#loop.watch(SOURCE_CRYPTO, { onSignal }));
      const output = new Uint8Array(DIGEST_BYTES);
      this.#loop.native.jobFinish(output);
      return output;
    });
    const leave = (): number => this.#jobs--;
    this.#line = result.then(leave, leave);
    return result;
  }
}
