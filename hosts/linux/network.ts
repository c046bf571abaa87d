import type { IncomingConnection, Network, NetworkState, Stream, StreamEvents } from "../../modules/platform.js";
import { messageOf } from "../../modules/system/errors.js";
import { native } from "./native.js";

function resolve(host: string): Promise<string> {
  return new Promise((found, fail) => {
    native.resolve(host, (isFound, text) => (isFound ? found(text) : fail(new Error(`cannot find ${host}: ${text}`))));
  });
}

function connectTcp(host: string, port: number, events: StreamEvents): Stream {
  const socket = native.createSocket(events);
  resolve(host)
    .then((address) => socket.connect(address, port))
    .catch((error: unknown) => socket.fail(messageOf(error)));
  return socket;
}

function offer(address: string, port: number, onConnection: (incoming: IncomingConnection) => void): void {
  let isOffered = true;
  const accept = (events: StreamEvents): Stream => {
    // Later on, the native side may be offering another client's connection.
    if (!isOffered) throw new Error("the connection is no longer on offer");
    return native.accept(events);
  };
  try {
    onConnection({ address, port, accept });
  } finally {
    isOffered = false;
  }
}

function stateOf(bind: string): NetworkState {
  const [address, mac] = native.describeInterface(bind)?.split(" ") ?? [];
  // Loopback has many addresses, and its interface lists only one.
  if (bind.startsWith("127.")) return { up: true, address: bind, mac };
  return { up: address !== undefined, address, mac };
}

/** Listeners and UDP sockets are bound to `bind`, a dotted IPv4 address. */
export function createNetwork(bind: string): Network {
  return {
    listenTcp: async (port, onConnection) =>
      native.listenTcp(bind, port, (address, peerPort) => offer(address, peerPort, onConnection)),
    connectTcp,
    openUdp: async (port, events, options) => native.openUdp(bind, port, events, options?.group),
    resolve,
    state: () => stateOf(bind),
    configure() {},
  };
}
