/** Clients whose frames pass unchanged. They hear nothing of a failure, so they give up after a while. */
import { encodeHex } from "../../../modules/bytes/hex.js";
import { UNSOLICITED } from "../field.js";
import {
  isSame,
  SPINEL_ADDRESSES,
  SPINEL_ENABLE,
  SPINEL_READ,
  SPINEL_WRITE,
  spinelRequest,
  STAMP_OFFSETS,
  UMB_ADDRESSES,
  umbRequest,
  wordAt,
} from "../frames.js";
import type { Request } from "../ledger.js";
import { HOLD_MS, PORTS } from "../settings.js";
import type { World } from "../world.js";
import { Visit } from "./visit.js";

const UNSENT_MS = 4000;
const UNANSWERED_MS = 600;

abstract class FramedVisit extends Visit {
  #lastAnsweredId = -1;

  protected conclude(reply: Uint8Array, stampOffset: number): void {
    const { ledger } = this.world;
    const request = ledger.answerAt(reply, stampOffset)?.request;
    if (request?.asker !== this || request.id < this.#lastAnsweredId) {
      return ledger.fail("wrong reply", `${this.name} got ${encodeHex(reply)}, the reply to ${request ?? "nothing"}`);
    }
    this.#lastAnsweredId = request.id;
    ledger.deliver(request, reply);
    this.open = this.open.filter(({ id }) => id > request.id);
    this.settle(request);
  }

  protected givesUp({ issuedMs, sentMs }: Request): boolean {
    return this.world.clock.nowMs() > Math.min(issuedMs + UNSENT_MS, sentMs + UNANSWERED_MS);
  }
}

export class SpinelVisit extends FramedVisit {
  /** The device that its last request enabled. */
  #enabled: number | undefined;

  constructor(world: World) {
    super(world, "spinel-tcp", PORTS.spinel);
    this.depth = Math.min(this.depth, 4);
  }

  protected compose(isPlain: boolean): Uint8Array {
    const { random } = this.world;
    const address = this.#enabled ?? random.pick(SPINEL_ADDRESSES);
    const roll = isPlain ? 1 : this.#enabled ? 0.2 : random.fraction();
    const code = roll < 0.15 ? SPINEL_ENABLE : roll < 0.3 ? SPINEL_WRITE : SPINEL_READ;
    this.#enabled = code === SPINEL_ENABLE ? address : undefined;
    return this.issue(spinelRequest(address, code, this.nextId, random)).frame;
  }

  protected override thinkMs(): number {
    return this.#enabled ? HOLD_MS / 4 : super.thinkMs();
  }

  protected take(input: Uint8Array): number {
    const length = 4 + wordAt(input, 2);
    if (input.length < length) return 0;
    const frame = input.subarray(0, length);
    if (isSame(frame, UNSOLICITED)) this.world.ledger.count("unsolicitedDelivered");
    else this.conclude(frame, STAMP_OFFSETS.spinel);
    return length;
  }
}

export class UmbVisit extends FramedVisit {
  constructor(world: World) {
    super(world, "umb-tcp", PORTS.umb);
    this.depth = Math.min(this.depth, 4);
  }

  protected compose(isPlain: boolean): Uint8Array {
    const { random } = this.world;
    return this.issue(umbRequest(random.pick(UMB_ADDRESSES), !isPlain && random.chance(0.3), this.nextId)).frame;
  }

  protected take(input: Uint8Array): number {
    const length = 12 + input[6];
    if (!(input.length >= length)) return 0;
    this.conclude(input.subarray(0, length), STAMP_OFFSETS.umb);
    return length;
  }
}
