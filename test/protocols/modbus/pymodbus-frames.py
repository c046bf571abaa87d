"""Prints test/vectors/modbus.json: every public function, as pymodbus 3.0 frames it for RTU, ASCII and TCP."""
import json

from pymodbus import bit_read_message as bit_read, bit_write_message as bit_write
from pymodbus import diag_message as diag, file_message as file, mei_message as mei, other_message as other
from pymodbus import register_read_message as register_read, register_write_message as register_write
from pymodbus.framer.ascii_framer import ModbusAsciiFramer
from pymodbus.framer.rtu_framer import ModbusRtuFramer
from pymodbus.framer.socket_framer import ModbusSocketFramer
from pymodbus.pdu import ExceptionResponse

UNIT = 17
TRANSACTION = 0x1234
BITS = "1011001110"
ALL_BITS = "110" * 666 + "01"


def bools(bits):
    return [bit == "1" for bit in bits]


def record(**fields):
    return file.FileRecord(**fields)


written = [record(file_number=4, record_number=7, record_data=b"\x06\xaf\x04\xbe")]

# Name, request, reply, and the values that went into each.
EXCHANGES = [
    ("read-coils", bit_read.ReadCoilsRequest(19, 10), bit_read.ReadCoilsResponse(bools(BITS)),
     {"function": 1, "address": 19, "count": 10}, {"address": 19, "bits": BITS}),
    ("read-most-inputs", bit_read.ReadDiscreteInputsRequest(0, 2000),
     bit_read.ReadDiscreteInputsResponse(bools(ALL_BITS)), {"function": 2, "count": 2000}, {"bits": ALL_BITS}),
    ("read-holding", register_read.ReadHoldingRegistersRequest(107, 3),
     register_read.ReadHoldingRegistersResponse([555, 0, 65535]),
     {"function": 3, "address": 107, "count": 3}, {"registers": [555, 0, 65535]}),
    ("read-most-input-registers", register_read.ReadInputRegistersRequest(65000, 125),
     register_read.ReadInputRegistersResponse(list(range(125))),
     {"function": 4, "address": 65000, "count": 125}, {"count": 125}),
    ("write-coil", bit_write.WriteSingleCoilRequest(172, True), bit_write.WriteSingleCoilResponse(172, True),
     {"function": 5, "address": 172, "value": 0xFF00}, {"address": 172}),
    ("write-register", register_write.WriteSingleRegisterRequest(1, 3),
     register_write.WriteSingleRegisterResponse(1, 3), {"function": 6, "address": 1, "value": 3}, {"value": 3}),
    ("exception-status", other.ReadExceptionStatusRequest(), other.ReadExceptionStatusResponse(0x6D),
     {"function": 7}, {"status": 0x6D}),
    ("diagnostic-echo", diag.ReturnQueryDataRequest(0xA537), diag.ReturnQueryDataResponse(0xA537),
     {"function": 8, "subfunction": 0, "words": [0xA537]}, {"words": [0xA537]}),
    ("diagnostic-counter", diag.ReturnBusMessageCountRequest(), diag.ReturnBusMessageCountResponse(900),
     {"function": 8, "subfunction": 11}, {"words": [900]}),
    ("event-counter", other.GetCommEventCounterRequest(), other.GetCommEventCounterResponse(264),
     {"function": 11}, {"eventCount": 264}),
    ("event-log", other.GetCommEventLogRequest(),
     other.GetCommEventLogResponse(message_count=289, event_count=264, events=[0x20, 0]),
     {"function": 12}, {"eventCount": 264, "messageCount": 289, "events": "2000"}),
    ("write-coils", bit_write.WriteMultipleCoilsRequest(19, bools(BITS)), bit_write.WriteMultipleCoilsResponse(19, 10),
     {"function": 15, "address": 19, "bits": BITS}, {"address": 19, "count": 10}),
    ("write-registers", register_write.WriteMultipleRegistersRequest(1, [10, 258]),
     register_write.WriteMultipleRegistersResponse(1, 2),
     {"function": 16, "address": 1, "registers": [10, 258]}, {"address": 1, "count": 2}),
    ("write-most-registers", register_write.WriteMultipleRegistersRequest(0, list(range(123))),
     register_write.WriteMultipleRegistersResponse(0, 123), {"function": 16, "count": 123}, {"count": 123}),
    ("server-id", other.ReportSlaveIdRequest(), other.ReportSlaveIdResponse(b"meter"),
     {"function": 17}, {"text": "meter\xff"}),
    # Only the request: pymodbus 3.0 gets the head of each group in this reply wrong.
    ("read-file", file.ReadFileRecordRequest([record(file_number=4, record_number=1, record_length=2)]), None,
     {"function": 20, "records": [{"file": 4, "record": 1, "count": 2}]}, {}),
    ("write-file", file.WriteFileRecordRequest(written), file.WriteFileRecordResponse(written),
     {"function": 21}, {"records": [{"file": 4, "record": 7, "count": 2, "registers": [0x06AF, 0x04BE]}]}),
    ("mask-write", register_write.MaskWriteRegisterRequest(4, 0xF2, 0x25),
     register_write.MaskWriteRegisterResponse(4, 0xF2, 0x25),
     {"function": 22, "address": 4, "andMask": 0xF2, "orMask": 0x25}, {"orMask": 0x25}),
    ("read-write",
     register_read.ReadWriteMultipleRegistersRequest(read_address=3, read_count=2, write_address=14, write_registers=[9]),
     register_read.ReadWriteMultipleRegistersResponse([254, 2765]),
     {"function": 23, "address": 3, "count": 2, "writeAddress": 14, "registers": [9]}, {"registers": [254, 2765]}),
    ("read-fifo", file.ReadFifoQueueRequest(1246), file.ReadFifoQueueResponse([440, 4740]),
     {"function": 24, "address": 1246}, {"registers": [440, 4740]}),
    ("identify", mei.ReadDeviceInformationRequest(1, 0),
     mei.ReadDeviceInformationResponse(1, {0: "Maker", 1: "P-1", 2: "V2.11"}),
     {"function": 43, "mode": 1, "object": 0},
     {"objects": [{"id": 0, "text": "Maker"}, {"id": 1, "text": "P-1"}, {"id": 2, "text": "V2.11"}]}),
    ("exception", register_read.ReadHoldingRegistersRequest(9999, 1), ExceptionResponse(3, 2),
     {"function": 3}, {"function": 3, "exception": 2}),
]


def frame(framer, message):
    if message is None:
        return None
    message.unit_id = UNIT
    message.transaction_id = TRANSACTION
    if isinstance(message, mei.ReadDeviceInformationResponse):
        message.number_of_objects = 0  # Each encoding adds to it.
    return framer(None).buildPacket(message).hex().upper()


cases = [
    {"name": f"{protocol}-{name}", "spec": "pymodbus", "protocol": protocol, "request": frame(framer, request),
     "response": frame(framer, reply), "meaning": {"request": asked, "response": answered}, "status": "generated"}
    for protocol, framer in [("modbus-rtu", ModbusRtuFramer), ("modbus-ascii", ModbusAsciiFramer), ("mbap", ModbusSocketFramer)]
    for name, request, reply, asked, answered in EXCHANGES
]
print('{"cases": [\n' + ",\n".join(json.dumps(case) for case in cases) + "\n]}")
