// Calls a bridge's API: in virtual time over the memory platform, and over real sockets.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { request as nodeRequest } from "node:http";
import { buffer } from "node:stream/consumers";

const DEADLINE_MS = 30_000;

function bodyBytes(body) {
  if (body === undefined) return undefined;
  return Buffer.from(typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body));
}

function decodeBody(bytes, contentType) {
  const text = bytes.toString();
  return text !== "" && contentType?.includes("json") ? JSON.parse(text) : text;
}

/** `body` is sent as it is if it is text or bytes, else as JSON. A header whose value is undefined is left out. */
export function formatRequest(method, path, { body, token, headers } = {}) {
  const bytes = bodyBytes(body);
  const all = { host: "localhost", authorization: token && `Bearer ${token}`, "content-length": bytes?.length };
  const lines = Object.entries({ ...all, ...headers })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.concat([Buffer.from(`${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`), bytes ?? Buffer.alloc(0)]);
}

function readChunks(bytes, start) {
  const chunks = [];
  for (let at = start, lineEnd; (lineEnd = bytes.indexOf("\r\n", at)) >= 0;) {
    const size = parseInt(bytes.toString("latin1", at, lineEnd), 16);
    at = lineEnd + 2 + size + 2;
    if (!(at <= bytes.length)) break;
    if (size === 0) return { content: Buffer.concat(chunks), end: at };
    chunks.push(bytes.subarray(lineEnd + 2, at - 2));
  }
  return undefined;
}

/** The response at the start of `bytes`, with where it ends, or undefined while it is not whole. */
function parseResponse(bytes, { isClosed, headOnly }) {
  const headEnd = bytes.indexOf("\r\n\r\n");
  if (headEnd < 0) return undefined;
  const [statusLine, ...lines] = bytes.toString("latin1", 0, headEnd).split("\r\n");
  const status = Number(/^HTTP\/1\.1 (\d{3}) /.exec(statusLine)[1]);
  const headers = Object.fromEntries(
    lines.map((line) => line.split(/: (.*)/, 2)).map(([k, v]) => [k.toLowerCase(), v]),
  );
  const start = headEnd + 4;
  const upTo = (end) => (end <= bytes.length ? { content: bytes.subarray(start, end), end } : undefined);
  let framed;
  if (headOnly || [100, 204, 304].includes(status)) framed = upTo(start);
  else if (headers["transfer-encoding"] === "chunked") framed = readChunks(bytes, start);
  else if (headers["content-length"]) framed = upTo(start + Number(headers["content-length"]));
  else if (isClosed) framed = upTo(bytes.length);
  if (!framed) return undefined;
  const body = decodeBody(framed.content, headers["content-type"]);
  return { response: { status, headers, body, bytes: framed.content }, end: framed.end };
}

/** The whole server-sent events in `text`, as `{ event, data }`. */
export function parseEvents(text) {
  return [...text.matchAll(/^event: (.*)\ndata: (.*)\n\n/gm)].map(([, event, data]) => ({
    event,
    data: JSON.parse(data),
  }));
}

/** One connection in a `simulate()` world. Responses are `{ status, headers, body, bytes }`. */
export class SimulatedHttpClient {
  #clock;
  #consumed = 0;

  constructor(simulation, port, from) {
    this.#clock = simulation.clock;
    this.peer = simulation.connect(port, from);
  }

  /** Runs the clock until the next response is whole. */
  async response({ headOnly = false, limitMs } = {}) {
    const parse = () => parseResponse(this.#unread(), { isClosed: this.peer.closed, headOnly });
    await this.#clock.runUntil(() => parse() ?? this.peer.closed, limitMs);
    const parsed = parse();
    if (!parsed) throw new Error(`the connection closed after: ${this.#unread().toString("latin1", 0, 400)}`);
    this.#consumed += parsed.end;
    return parsed.response;
  }

  request(method, path, options = {}) {
    this.peer.write(formatRequest(method, path, options));
    return this.response({ headOnly: method === "HEAD", ...options });
  }

  /** The server-sent events so far. */
  events() {
    return parseEvents(this.#unread().toString());
  }

  #unread() {
    const { buffer, byteOffset, length } = this.peer.received;
    return Buffer.from(buffer, byteOffset, length).subarray(this.#consumed);
  }
}

/**
 * The API at `port` of a `simulate()` world. `defaults`, and each call's options, are `{ token, from, headers }`.
 *
 *     const api = simulatedApi(simulation, 8080, { token: PASSWORD });
 *     const { status, body } = await api.call("PUT", "/api/time", { utc: "2030-01-01T00:00:00Z" });
 *     const viewer = await api.watch("/api/events"); // later: viewer.events()
 */
export function simulatedApi(simulation, port, defaults = {}) {
  const connect = (from = defaults.from) => new SimulatedHttpClient(simulation, port, from);
  return {
    connect,
    async call(method, path, body, options = {}) {
      const client = connect(options.from);
      const response = await client.request(method, path, { ...defaults, body, ...options });
      client.peer.close();
      return response;
    },
    async watch(path, options = {}) {
      const client = connect(options.from);
      const { status, headers } = await client.request("GET", path, { ...defaults, ...options, headOnly: true });
      return Object.assign(client, { status, headers });
    },
  };
}

/** One request over a real connection. Unlike fetch, it lets `headers` set Host and Origin. */
export async function callHttp(url, { method = "GET", body, token, headers } = {}) {
  const authorization = token ? { authorization: `Bearer ${Buffer.from(token).toString("latin1")}` } : {};
  const signal = AbortSignal.timeout(DEADLINE_MS);
  const request = nodeRequest(url, { method, agent: false, signal, headers: { ...authorization, ...headers } });
  request.end(bodyBytes(body));
  const [response] = await once(request, "response");
  const bytes = await buffer(response);
  const decoded = decodeBody(bytes, response.headers["content-type"]);
  return { status: response.statusCode, headers: response.headers, body: decoded, bytes };
}

/** One json-udp request to a real port on loopback; resolves to the first datagram that comes back. */
export async function callUdp(port, message) {
  const socket = createSocket("udp4");
  try {
    socket.bind(0, "127.0.0.1");
    socket.send(bodyBytes(message), port, "127.0.0.1");
    const [answer] = await once(socket, "message", { signal: AbortSignal.timeout(DEADLINE_MS) });
    return JSON.parse(answer.toString());
  } finally {
    socket.close();
  }
}
