import type { DeviceLink, DeviceModel } from "../station.js";

/** A reply; a reply after a set time, free of the wire's faults; or undefined for silence. */
export type Step = Uint8Array | { readonly bytes: Uint8Array; readonly afterMs: number } | undefined;
export type Responder = (request: Uint8Array) => Step;

/** A device that says what a test tells it to, in any protocol. */
export class ScriptedDevice implements DeviceModel {
  readonly name: string;
  /** All that it has heard. */
  readonly requests: Uint8Array[] = [];
  /** Answers when no step is left. */
  respond: Responder;
  readonly #steps: (Step | Responder)[] = [];
  #link: DeviceLink | undefined;

  constructor(respond: Responder = () => undefined, name = "scripted") {
    this.respond = respond;
    this.name = name;
  }

  /** One argument for each of the next requests. */
  answerWith(...steps: (Step | Responder)[]): void {
    this.#steps.push(...steps);
  }

  /** Sends unasked. */
  send(frame: Uint8Array, afterMs = 0): void {
    if (this.#link === undefined) throw new Error("the device is on no wire");
    this.#link.send(frame, afterMs);
  }

  onAttached(link: DeviceLink): void {
    this.#link = link;
  }

  answer(heard: Uint8Array): Uint8Array | undefined {
    this.requests.push(heard);
    const next = this.#steps.length > 0 ? this.#steps.shift() : this.respond;
    const step = typeof next === "function" ? next(heard) : next;
    if (step === undefined || step instanceof Uint8Array) return step;
    this.send(step.bytes, step.afterMs);
    return undefined;
  }
}
