/** A small MQTT 3.1.1 broker on any `Network`. It shares no code with the bridge's client, and keeps no sessions. */
import { decodeLatin1, decodeUtf8, encodeUtf8 } from "../../modules/bytes/text.js";
import type { IncomingConnection, Network, Stream, TcpListener } from "../../modules/platform.js";
import { joinBytes } from "./wire.js";

const HISTORY_MAX = 10_000;
/** A client that lets more than this wait is dropped. */
const BACKLOG_BYTES_MAX = 4 << 20;

export interface BrokerMessage {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly text: string;
  readonly retain: boolean;
  readonly qos: number;
}

export function topicMatches(filter: string, topic: string): boolean {
  const wanted = filter.split("/");
  const levels = topic.split("/");
  for (const [at, level] of wanted.entries()) {
    if (level === "#") return true;
    if (at >= levels.length || (level !== "+" && level !== levels[at])) return false;
  }
  return wanted.length === levels.length;
}

function messageOf(topic: string, content: string | Uint8Array, retain: boolean, qos: number): BrokerMessage {
  const payload = typeof content === "string" ? encodeUtf8(content) : content;
  return { topic, payload, text: decodeUtf8(payload) ?? decodeLatin1(payload), retain, qos };
}

class Body {
  #rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  take(count = this.#rest.length): Uint8Array {
    const taken = this.#rest.slice(0, count);
    this.#rest = this.#rest.subarray(count);
    return taken;
  }

  word(): number {
    const [high, low] = this.take(2);
    return high * 256 + low;
  }

  text(): string {
    return decodeUtf8(this.take(this.word())) ?? "";
  }
}

export class BrokerClient {
  id: string | undefined;
  username: string | undefined;
  password: string | undefined;
  keepAliveSeconds = 0;
  cleanSession = true;
  will: BrokerMessage | undefined;
  pings = 0;
  /** The QoS of each filter. */
  readonly subscriptions = new Map<string, number>();
  /** The ids of QoS 1 messages that the client has yet to acknowledge. */
  readonly unacknowledged = new Set<number>();
  readonly #broker: Broker;
  readonly #stream: Stream;
  #received: Uint8Array = new Uint8Array(0);
  #unsent: Uint8Array = new Uint8Array(0);
  #packetId = 0;

  constructor(broker: Broker, incoming: IncomingConnection) {
    this.#broker = broker;
    this.#stream = incoming.accept({
      onReadable: () => this.read(),
      onWritable: () => this.write(new Uint8Array(0)),
      onClosed: () => this.drop(),
    });
  }

  /** Hangs up, and publishes the will. */
  drop(): void {
    this.#stream.close();
    const { will } = this;
    if (this.#broker.clients.delete(this) && will) this.#broker.publish(will.topic, will.payload, will);
  }

  /** Sends any bytes at all. */
  write(bytes: Uint8Array): void {
    const all = this.#unsent.length > 0 ? joinBytes(this.#unsent, bytes) : bytes;
    this.#unsent = all.subarray(this.#stream.write(all, 0, all.length));
    if (this.#unsent.length > BACKLOG_BYTES_MAX) this.drop();
  }

  deliver({ topic, payload, qos }: BrokerMessage, grantedQos: number, retained: boolean): void {
    const name = encodeUtf8(topic);
    const id = qos > 0 && grantedQos > 0 ? (this.#packetId = (this.#packetId % 0xffff) + 1) : 0;
    if (id) this.unacknowledged.add(id);
    const head = [name.length >> 8, name.length & 0xff, ...name, ...(id ? [id >> 8, id & 0xff] : [])];
    this.#send(0x30 | (id ? 2 : 0) | (retained ? 1 : 0), joinBytes(Uint8Array.from(head), payload));
  }

  read(): void {
    const piece = new Uint8Array(1024);
    while (!this.#broker.isStalled && this.#broker.clients.has(this)) {
      const count = this.#stream.read(piece, 0, piece.length);
      if (count < 0) this.drop();
      if (count <= 0) return;
      this.#received = joinBytes(this.#received, piece.subarray(0, count));
      while (this.#broker.clients.has(this) && this.#takePacket());
    }
  }

  #send(first: number, body: ArrayLike<number>): void {
    const head = [first];
    for (let rest = body.length; rest > 0 || head.length === 1; rest >>= 7) {
      head.push((rest & 0x7f) | (rest > 0x7f ? 0x80 : 0));
    }
    this.write(joinBytes(Uint8Array.from(head), Uint8Array.from(body)));
  }

  #takePacket(): boolean {
    const bytes = this.#received;
    let length = 0;
    let at = 1;
    do {
      if (at >= bytes.length) return false;
      length += (bytes[at] & 0x7f) * 128 ** (at - 1);
    } while (bytes[at++] > 0x7f);
    if (at + length > bytes.length) return false;
    this.#received = bytes.subarray(at + length);
    this.#onPacket(bytes[0], new Body(bytes.subarray(at, at + length)));
    return true;
  }

  #onPacket(first: number, body: Body): void {
    if (first === 0x10) this.#onConnect(body);
    else if (this.id === undefined) this.drop();
    else if (first >> 4 === 3) this.#onPublish(first, body);
    else if (first === 0x40) this.unacknowledged.delete(body.word());
    else if (first === 0x82) this.#onSubscribe(body.take(2), body.text(), Math.min(body.take(1)[0], 1));
    else if (first === 0xa2) {
      this.#send(0xb0, body.take(2));
      this.subscriptions.delete(body.text());
    } else if (first === 0xc0) {
      this.pings++;
      this.#send(0xd0, []);
    } else {
      if (first === 0xe0) this.will = undefined;
      this.drop();
    }
  }

  #onConnect(body: Body): void {
    const protocol = body.text();
    const [level, flags] = body.take(2);
    this.keepAliveSeconds = body.word();
    this.cleanSession = (flags & 0x02) !== 0;
    const id = body.text();
    const will = flags & 0x04 ? messageOf(body.text(), body.take(body.word()), (flags & 0x20) !== 0, 0) : undefined;
    this.username = flags & 0x80 ? body.text() : undefined;
    this.password = flags & 0x40 ? body.text() : undefined;
    const code = protocol === "MQTT" && level === 4 ? this.#broker.admit(this) : 1;
    this.#send(0x20, [0, code]);
    if (code !== 0) return this.drop();
    for (const other of [...this.#broker.clients]) if (other.id === id) other.drop();
    this.id = id;
    this.will = will;
  }

  #onPublish(first: number, body: Body): void {
    const topic = body.text();
    if (!/^[\x20-\x7e\xa0-\uffff]+$/.test(topic) || /[#+]/.test(topic)) return this.drop();
    const qos = (first >> 1) & 3;
    if (qos > 0) this.#send(0x40, body.take(2));
    this.#broker.publish(topic, body.take(), { retain: (first & 1) === 1, qos });
  }

  #onSubscribe(packetId: Uint8Array, filter: string, qos: number): void {
    if (!this.#broker.allowsSubscription(filter)) return this.#send(0x90, [...packetId, 0x80]);
    this.subscriptions.set(filter, qos);
    this.#send(0x90, [...packetId, qos]);
    for (const message of [...this.#broker.retained.values()]) {
      if (topicMatches(filter, message.topic)) this.deliver(message, qos, true);
    }
  }
}

/**
 *     const broker = await new Broker(simulation.host().network).start(); // at CLIENT_ADDRESS, port 1883
 *     broker.publish("a/b", "text", { qos: 1, retain: true });
 */
export class Broker {
  port: number;
  /** Connections accepted so far. */
  connections = 0;
  isStalled = false;
  readonly clients = new Set<BrokerClient>();
  readonly retained = new Map<string, BrokerMessage>();
  /** The latest messages, oldest first. */
  readonly history: BrokerMessage[] = [];
  /** Gives CONNACK's return code. */
  admit: (client: BrokerClient) => number = () => 0;
  allowsSubscription: (filter: string) => boolean = () => true;
  onMessage: ((message: BrokerMessage) => void) | undefined;
  readonly #network: Network;
  #listener: TcpListener | undefined;

  constructor(network: Network, port = 1883) {
    this.#network = network;
    this.port = port;
  }

  async start(): Promise<this> {
    this.#listener = await this.#network.listenTcp(this.port, (incoming) => {
      this.connections++;
      this.clients.add(new BrokerClient(this, incoming));
    });
    this.port = this.#listener.port;
    return this;
  }

  /** Like a crash: no will is published. Clear `retained` to make it forget as well. */
  close(): void {
    this.#listener?.close();
    for (const client of this.clients) client.will = undefined;
    for (const client of [...this.clients]) client.drop();
  }

  /** While stalled, it accepts connections and reads nothing. */
  stall(isStalled = true): void {
    this.isStalled = isStalled;
    for (const client of [...this.clients]) client.read();
  }

  publish(topic: string, payload: string | Uint8Array, { retain = false, qos = 0 } = {}): void {
    const message = messageOf(topic, payload, retain, qos);
    if (retain && message.payload.length === 0) this.retained.delete(topic);
    else if (retain) this.retained.set(topic, message);
    if (this.history.push(message) > HISTORY_MAX) this.history.shift();
    for (const client of [...this.clients]) {
      const granted = [...client.subscriptions].filter(([filter]) => topicMatches(filter, topic));
      if (granted.length > 0) client.deliver(message, Math.max(...granted.map((entry) => entry[1])), false);
    }
    this.onMessage?.(message);
  }

  /** The retained texts under a filter, by topic. */
  retainedTexts(filter = "#"): Record<string, string> {
    const matching = [...this.retained.values()].filter(({ topic }) => topicMatches(filter, topic));
    return Object.fromEntries(matching.map(({ topic, text }) => [topic, text]));
  }
}
