/** The HTTP client: it sends frames through the API, reads the polled values, and changes the config. */
import { decodeHex, encodeHex } from "../../../modules/bytes/hex.js";
import { meaningOf, MODBUS_UNITS, modbusRead, modbusWrite } from "../frames.js";
import { SPINEL_ADDRESSES, SPINEL_READ, spinelRequest } from "../frames.js";
import { PASSWORD, POLLED, PORTS } from "../settings.js";
import type { World } from "../world.js";

const LOOK_MS = 100;
const ENDS_WITHIN_MS = 120_000;
/** Damaged, no bus, and no reply. */
const BUS_FAILURES = [502, 503, 504];

interface Body {
  readonly hex?: string;
  readonly values?: Record<string, { readonly value: number | null }>;
}

function bodyOf(response: string): Body {
  const headEnd = response.indexOf("\r\n\r\n");
  const isChunked = /chunked/i.test(response.slice(0, headEnd));
  const text = response.slice(headEnd + 2);
  return JSON.parse(isChunked ? text.replace(/\r\n[\da-f]+\r\n/gi, "") : text) as Body;
}

export class ApiClient {
  callsOpen = 0;
  readonly #world: World;
  /** Until then, the bridge may have had its reasons to close a connection. */
  excusedUntilMs = -Infinity;

  constructor(world: World) {
    this.#world = world;
  }

  transact(): void {
    const { random, ledger } = this.#world;
    const id = ledger.requests.length;
    const isModbus = random.chance(0.6);
    const frame = isModbus
      ? random.pick([modbusRead, modbusWrite])(random.pick(MODBUS_UNITS), id, random)
      : spinelRequest(random.pick(SPINEL_ADDRESSES), SPINEL_READ, id, random);
    const asker = { name: "the API", leftAtMs: Infinity, resetAtMs: Infinity };
    const request = ledger.issue(asker, frame, meaningOf(frame));
    const body = { protocol: isModbus ? "modbus-rtu" : "spinel97", hex: encodeHex(frame) };
    this.#call("POST /api/buses/main/transact", body, ({ hex }) => {
      ledger.count("apiTransacts");
      ledger.deliver(request, decodeHex(hex ?? "") ?? new Uint8Array(0));
    });
  }

  /** With `mustBeGood`, the device has had time to be polled without a fault. */
  readValues(address = this.#world.random.pick(POLLED), mustBeGood = false): void {
    const { ledger, field } = this.#world;
    this.#call(`GET /api/devices/scale${address}`, undefined, ({ values }) => {
      for (const name of ["value", "uncalibrated"]) {
        const value = values?.[name]?.value ?? null;
        if (value === null && mustBeGood) ledger.fail("no recovery", `device ${address} has no ${name}`);
        if (value === null) continue;
        ledger.count("valuesChecked");
        if (!field.scales.mayShow(address, name, value)) ledger.fail("wrong value", `${address} has ${name} ${value}`);
      }
    });
  }

  putConfig(config: object): void {
    this.#call("PUT /api/config", config, () => this.#world.ledger.count("configChanges"));
  }

  #call(start: string, body: object | undefined, onSuccess: (body: Body) => void): void {
    const { clock, peers, platform, ledger } = this.#world;
    const { address } = platform.network;
    const text = body ? JSON.stringify(body) : "";
    const headers = `Host: ${address}\r\nAuthorization: Bearer ${PASSWORD}\r\nContent-Type: application/json`;
    const peer = peers.connect(address, PORTS.http);
    peer.write(`${start} HTTP/1.1\r\n${headers}\r\nConnection: close\r\nContent-Length: ${text.length}\r\n\r\n${text}`);
    const startMs = clock.nowMs();
    const timer = clock.createTimer(() => {
      if (!peer.closed && clock.nowMs() < startMs + ENDS_WITHIN_MS) return timer.start(LOOK_MS);
      const status = Number(peer.text.slice(9, 12));
      peer.close();
      this.callsOpen--;
      if (status === 200 && peer.text.trimEnd().match(/[}0]$/)) onSuccess(bodyOf(peer.text));
      else if (!BUS_FAILURES.includes(status) && startMs > this.excusedUntilMs) {
        ledger.fail("request never ended", `${start} of ${startMs.toFixed(3)} ms gave "${peer.failure ?? peer.text}"`);
      }
    });
    this.callsOpen++;
    timer.start(1);
  }
}
