import {
  SOURCE_LINK,
  SOURCE_SOCKET,
  SOURCE_COUNT,
  STATE_FAILED,
  STATE_READABLE,
  STATE_WRITABLE,
} from "#hosts/esp32/native.js";

export const SEND_BUFFER_BYTES = 2880;
export const DHCP_ADDRESS = "192.0.2.10";
export const PEER_ADDRESS = "192.0.2.20";

/** The far end of a connection. What the board sends stays unacknowledged until `take`. */
class Peer {
  sent = [];
  isClosedByBoard = false;

  constructor(network, socket) {
    this.raise = (state) => this.isClosedByBoard || network.raise(socket, state);
    this.socket = Object.assign(socket, { peer: this, received: [] });
  }

  write(bytes) {
    this.socket.received.push(...bytes);
    this.raise(STATE_READABLE);
  }

  take() {
    if (!(this.socket.state & STATE_WRITABLE)) this.raise(STATE_WRITABLE);
    return Buffer.from(this.sent.splice(0));
  }

  end() {
    this.socket.hasEnded = true;
    this.raise(STATE_READABLE);
  }

  reset(error = "the connection was refused or reset") {
    this.socket.error = error;
    this.raise(STATE_FAILED);
  }
}

/**
 * Ethernet and lwIP as the C files show them: writes are short, socket numbers are given out again at once, a FIN is
 * the end of the input only, connecting throws with no link, and losing the link aborts every connection.
 */
export class FakeNetwork {
  sockets = new Array(SOURCE_COUNT - SOURCE_SOCKET).fill(undefined);
  names = new Map();
  /** The peers of the connections that the board began. */
  dialled = [];
  datagrams = [];
  calls = [];
  hasPhy = true;
  hasLink = true;
  isStarted = false;
  fixed = undefined;

  constructor(signal) {
    this.signal = signal;
  }

  get address() {
    return this.isStarted && this.hasLink ? (this.fixed?.address ?? DHCP_ADDRESS) : undefined;
  }

  get openCount() {
    return this.sockets.filter(Boolean).length;
  }

  raise(socket, state) {
    socket.state |= state;
    this.signal(SOURCE_SOCKET + socket.number);
  }

  setLink(hasLink) {
    this.#change(() => (this.hasLink = hasLink));
  }

  /** Undefined if nothing answers. */
  connect(port) {
    const listener = this.#bound("listener", port);
    if (!this.address || !listener || !this.sockets.includes(undefined)) return undefined;
    const socket = this.#open("connection", {
      listener,
      state: STATE_WRITABLE,
      address: PEER_ADDRESS,
      peerPort: 40000,
    });
    this.raise(listener, STATE_READABLE);
    return new Peer(this, socket);
  }

  sendDatagram(port, bytes, group) {
    const socket = this.#bound("udp", port);
    if (!this.address || !socket || (group && socket.group !== group) || socket.queue.length === 4) return;
    socket.queue.push(bytes);
    this.raise(socket, STATE_READABLE);
  }

  #change(action) {
    const before = this.address;
    action();
    if (this.address === before) return;
    for (const socket of this.sockets) socket?.peer?.reset("the peer stopped answering, or the link went down");
    this.signal(SOURCE_LINK);
  }

  #bound(kind, port) {
    return this.sockets.find((socket) => socket?.kind === kind && socket.port === port);
  }

  #open(kind, fields) {
    const number = this.sockets.indexOf(undefined);
    if (number < 0) throw new Error("the board is out of sockets or memory");
    return (this.sockets[number] = { kind, number, state: 0, ...fields });
  }

  #bind(kind, port, fields) {
    if (this.#bound(kind, port)) throw new Error("the port is in use");
    return this.#open(kind, { port: port || 49152 + this.openCount, ...fields }).number;
  }

  #at(number, kind) {
    const socket = this.sockets[number];
    if (!socket || (kind && socket.kind !== kind)) throw new RangeError("the socket is not open");
    return socket;
  }

  #nextArrival(listener) {
    return this.sockets.find((socket) => socket?.listener === listener);
  }

  #readdress(call, fixed) {
    this.calls.push(call);
    this.#change(() => (this.fixed = fixed));
  }

  native = {
    networkStart() {},
    ethernetStart: (...pins) => {
      if (!this.hasPhy) throw new Error("finding the PHY failed: ESP_ERR_TIMEOUT");
      this.pins = pins;
      this.#change(() => (this.isStarted = true));
    },
    setHostname: (name) => {
      if (name.length > 32) throw new Error("setting the host name failed");
      this.hostname = name;
    },
    useDhcp: () => this.#readdress("dhcp", undefined),
    useAddress: (address, mask, gateway, dns) => this.#readdress(`${address} ${mask} ${gateway} ${dns}`, { address }),
    ownAddress: () => this.address,
    ownGateway: () => this.address && "192.0.2.1",
    ownMac: () => "02:00:00:00:00:01",

    socketState: (number) => this.#at(number).state,
    socketError: (number) => this.#at(number).error,
    socketPort: (number) => this.#at(number).port,
    peerAddress: (number) => this.#at(number).address,
    peerPort: (number) => this.#at(number).peerPort,
    socketClose: (number) => {
      const socket = this.#at(number);
      if (socket.kind === "lookup" && socket.state === 0) throw new RangeError("the lookup has not ended");
      for (let arrival; (arrival = this.#nextArrival(socket));) this.native.socketClose(arrival.number);
      if (socket.peer) socket.peer.isClosedByBoard = true;
      this.sockets[number] = undefined;
    },
    lookUp: (name) => {
      const address = /^[\d.]+$/.test(name) ? name : this.address && this.names.get(name);
      const socket = this.#open("lookup", { address, error: "the name was not found" });
      this.raise(socket, address ? STATE_READABLE : STATE_FAILED);
      return socket.number;
    },

    tcpListen: (port) => this.#bind("listener", port),
    tcpAccept: (number) => {
      const listener = this.#at(number, "listener");
      const socket = this.#nextArrival(listener);
      if (!socket) return -1;
      socket.listener = undefined;
      this.raise(socket, 0);
      if (this.#nextArrival(listener)) this.raise(listener, 0);
      return socket.number;
    },
    tcpConnect: (address, peerPort) => {
      if (!this.address) throw new Error("the network is down, or has no route there");
      const socket = this.#open("connection", { address, peerPort });
      this.dialled.push(new Peer(this, socket));
      return socket.number;
    },
    tcpRead: (number, bytes, offset, max) => {
      const socket = this.#at(number, "connection");
      const isAtEnd = socket.received.length === 0 && socket.hasEnded;
      const taken = socket.received.splice(0, max);
      bytes.set(taken, offset);
      if (!isAtEnd && (socket.received.length > 0 || socket.hasEnded)) this.raise(socket, STATE_READABLE);
      else socket.state &= ~STATE_READABLE;
      return isAtEnd ? -1 : taken.length;
    },
    tcpWrite: (number, bytes, offset, length) => {
      const socket = this.#at(number, "connection");
      const count = socket.state & STATE_FAILED ? 0 : Math.min(length, SEND_BUFFER_BYTES - socket.peer.sent.length);
      socket.peer.sent.push(...bytes.subarray(offset, offset + count));
      if (count < length) socket.state &= ~STATE_WRITABLE;
      return count;
    },

    udpOpen: (port) => this.#bind("udp", port, { queue: [], address: PEER_ADDRESS, peerPort: 40001 }),
    udpJoin: (number, group) => {
      if (this.isStarted) this.#at(number, "udp").group = group;
    },
    udpRead: (number, bytes) => {
      const socket = this.#at(number, "udp");
      const datagram = socket.queue.shift();
      if (socket.queue.length > 0) this.raise(socket, STATE_READABLE);
      if (!datagram || datagram.length > bytes.length) return -1;
      bytes.set(datagram);
      return datagram.length;
    },
    udpSend: (number, bytes, offset, length, address, port) => {
      this.#at(number, "udp");
      if (this.address)
        this.datagrams.push({ bytes: Buffer.from(bytes.slice(offset, offset + length)), address, port });
    },
  };
}
