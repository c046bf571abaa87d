"""Writes and reads unit 1 with pymodbus, and prints what it saw as JSON. Arguments: listener protocol, port."""
import json
import sys

from pymodbus.client import ModbusTcpClient, ModbusUdpClient
from pymodbus.transaction import ModbusRtuFramer, ModbusSocketFramer

protocol, port = sys.argv[1], int(sys.argv[2])
kind = ModbusUdpClient if protocol == "modbus-udp" else ModbusTcpClient
framer = ModbusRtuFramer if protocol == "modbus-rtu-tcp" else ModbusSocketFramer
client = kind("127.0.0.1", port=port, framer=framer, timeout=30)
client.connect()

client.write_register(10, port, slave=1)
client.write_registers(11, [1, 65535], slave=1)
client.write_coil(3, True, slave=1)
print(json.dumps({
    "registers": client.read_holding_registers(9, 5, slave=1).registers,
    "coils": client.read_coils(2, 3, slave=1).bits[:3],
    "longest": len(client.read_holding_registers(20, 125, slave=1).registers),
    "exception": client.read_holding_registers(500, 1, slave=1).exception_code,
}))
