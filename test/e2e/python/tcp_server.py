"""A pymodbus TCP server on a free loopback port, for every unit. Each register starts out as 1000 plus its address."""
import asyncio

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.server.async_io import ModbusTcpServer


async def serve():
    unit = ModbusSlaveContext(hr=ModbusSequentialDataBlock(0, list(range(1000, 1200))), zero_mode=True)
    server = ModbusTcpServer(ModbusServerContext(slaves=unit, single=True), address=("127.0.0.1", 0))
    serving = asyncio.create_task(server.serve_forever())
    while server.server is None:
        await asyncio.sleep(0.01)
    print("serving", server.server.sockets[0].getsockname()[1], flush=True)
    await serving


asyncio.run(serve())
