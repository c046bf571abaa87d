"""A pymodbus TCP server on a free loopback port, for every unit. Each holding register starts out as 1000 plus its
address. Its name and input registers are those of a strain gauge that reads 1234."""
import asyncio

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.device import ModbusDeviceIdentification
from pymodbus.server.async_io import ModbusTcpServer


async def serve():
    unit = ModbusSlaveContext(
        hr=ModbusSequentialDataBlock(0, list(range(1000, 1200))),
        ir=ModbusSequentialDataBlock(0, [0x80, 1234, 56]),
        zero_mode=True,
    )
    identity = ModbusDeviceIdentification()
    # pymodbus sends no address or run indicator before the name, so two characters stand for them.
    identity.VendorName = "1 TE485; "
    server = ModbusTcpServer(ModbusServerContext(slaves=unit, single=True), identity=identity, address=("127.0.0.1", 0))
    serving = asyncio.create_task(server.serve_forever())
    while server.server is None:
        await asyncio.sleep(0.01)
    print("serving", server.server.sockets[0].getsockname()[1], flush=True)
    await serving


asyncio.run(serve())
