import { ModbusDevice } from "#tools/simulator/devices/modbus.js";
import { rtuFrame } from "#tools/simulator/devices/modbus-frames.js";
import { after } from "#tools/simulator/virtual-clock.js";
import { hex, mbap } from "./rig.js";

export const PLC_BUS = { tcp: "192.0.2.20:502", framing: "modbus-tcp" };

/**
 * A Modbus TCP server for PLC_BUS, which answers every unit; register `a` holds `1000 + a`. Each of `cues` is used for
 * one request, and gets the reply and a function that sends bytes after a delay.
 */
export function modbusTcpServer(simulation) {
  const device = new ModbusDevice();
  device.holdingRegisters.forEach((_, address) => (device.holdingRegisters[address] = 1000 + address));
  const server = { device, cues: [], requests: [] };
  server.peers = simulation.listen(502, (peer) => {
    peer.onData = (bytes, length) => {
      const request = bytes.slice(0, length);
      server.requests.push(hex(request));
      const pdu = device.answer(rtuFrame([1, ...request.subarray(7)])).subarray(1, -2);
      const reply = mbap((request[0] << 8) | request[1], request[6], pdu);
      const send = (payload, delayMs = 0) => after(simulation.clock, delayMs, () => peer.write(payload));
      (server.cues.shift() ?? (() => send(reply)))(reply, send);
    };
  }).peers;
  return server;
}
