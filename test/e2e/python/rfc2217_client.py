"""Sends a frame through pyserial's RFC 2217 client and prints the reply. Arguments: port, baud, hex, reply length."""
import sys

import serial

port, baud, request, length = sys.argv[1:]
with serial.serial_for_url(f"rfc2217://127.0.0.1:{port}?timeout=30", baudrate=int(baud), timeout=30) as remote:
    remote.reset_input_buffer()
    remote.write(bytes.fromhex(request))
    print(remote.read(int(length)).hex())
