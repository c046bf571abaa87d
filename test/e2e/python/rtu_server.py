"""A pymodbus RTU server, unit 1, on the serial port named. Each register starts out as 1000 plus its address."""
import asyncio
import sys

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.server.async_io import ModbusSerialServer
from pymodbus.transaction import ModbusRtuFramer


async def serve():
    unit = ModbusSlaveContext(
        co=ModbusSequentialDataBlock(0, [False] * 200),
        hr=ModbusSequentialDataBlock(0, list(range(1000, 1200))),
        zero_mode=True,
    )
    context = ModbusServerContext(slaves={1: unit}, single=False)
    server = ModbusSerialServer(context, ModbusRtuFramer, port=sys.argv[1], baudrate=19200, ignore_missing_slaves=True)
    await server.start()
    print("serving", flush=True)
    await asyncio.Event().wait()


asyncio.run(serve())
