"""Requests and replies, as in the Modbus Application Protocol Specification V1.1b3, section 6.

Data is bytes as on the wire: two for each register, high byte first, or eight bits to a byte,
lowest address in the lowest bit.
"""

import struct

MAX_PDU_BYTES = 253
MAX_READ_REGISTERS = 125
MAX_READ_BITS = 2000

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT, WRITE_COIL, WRITE_REGISTER = range(1, 7)
WRITE_COILS, WRITE_REGISTERS = 15, 16
EXCEPTION = 0x80

# The table that each function reads or writes.
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
TABLES.update({5: "coil", 6: "holding", 15: "coil", 16: "holding"})
READ_FUNCTIONS = {TABLES[function]: function for function in range(1, 5)}

# Section 7. Each meaning comes with what to check.
_EXCEPTIONS = {
    1: "illegal function; check the point's table and function",
    2: "illegal data address; check the table and address, which counts from 0, and max_gap",
    3: "illegal data value; check the point's type, scale and order, max_gap, and remote mode",
    4: "device failure; check that it is in remote, and look at its own diagnostics",
    5: "acknowledge; the device needs more time, so raise poll_ms or pause_ms",
    6: "device busy; raise poll_ms or pause_ms",
    8: "memory parity error; look at the device's own diagnostics",
    10: "gateway path unavailable; check the Modbus gateway's routes",
    11: "gateway target silent; check the device number and the line behind the gateway",
}
# With these a Modbus gateway speaks for a device that it cannot reach.
GATEWAY_EXCEPTIONS = (10, 11)


class FramingError(ValueError):
    """What came is not Modbus as the site frames it, so the connection is of no more use."""


class ModbusError(Exception):
    """The device answered, but not with what was asked. `code` is its exception code, or 0."""

    def __init__(self, reason: str, code: int = 0) -> None:
        super().__init__(reason)
        self.code = code


def exception_words(code: int) -> str:
    return "exception %d, %s" % (code, _EXCEPTIONS.get(code, "which only its maker defines"))


def read_request(table: str, address: int, count: int) -> bytes:
    function = READ_FUNCTIONS[table]
    most = MAX_READ_BITS if function <= READ_DISCRETE else MAX_READ_REGISTERS
    _check_span(address, count, most)
    return struct.pack(">BHH", function, address, count)


def write_request(function: int, address: int, data: bytes) -> bytes:
    """`data` is whole registers, or one byte that is 0 or 1 for a coil."""
    count = 1 if TABLES[function] == "coil" else len(data) // 2
    _check_span(address, count, 123 if function == WRITE_REGISTERS else 1)
    if function == WRITE_COIL:
        data = b"\xff\x00" if data[0] else b"\x00\x00"
    if function <= WRITE_REGISTER:
        return struct.pack(">BH", function, address) + data
    return struct.pack(">BHHB", function, address, count, len(data)) + data


def _check_span(address: int, count: int, most: int) -> None:
    # MicroPython's struct would truncate silently.
    if not (1 <= count <= most and 0 <= address <= 0x10000 - count):
        raise ValueError("one request cannot cover %d items from address %d" % (count, address))


def reply_length(request: bytes) -> int:
    if request[0] > READ_INPUT:
        return 5
    count = request[3] << 8 | request[4]
    return 2 + ((count + 7) // 8 if request[0] <= READ_DISCRETE else 2 * count)


def reply_start(request: bytes) -> bytes:
    """How the normal reply starts. With that, its length is fixed too."""
    is_write = request[0] > READ_INPUT
    return request[:5] if is_write else bytes((request[0], reply_length(request) - 2))


def reply_data(request: bytes, reply: bytes) -> bytes:
    """What a read returned; nothing for a write. Raises ModbusError."""
    if len(reply) == 2 and reply[0] == request[0] | EXCEPTION:
        raise ModbusError(exception_words(reply[1]), reply[1])
    if len(reply) == reply_length(request) and reply[0] == request[0]:
        if request[0] <= READ_INPUT and reply[1] == len(reply) - 2:
            return reply[2:]
        if request[0] > READ_INPUT and request.startswith(reply):
            return b""
    raise ModbusError("a reply that does not match its request; check for a second master")


def describe_request(request: bytes) -> str:
    function, address, count = struct.unpack_from(">BHH", request)
    if function in (WRITE_COIL, WRITE_REGISTER):
        count = 1
    span = "%d-%d" % (address, address + count - 1) if count > 1 else str(address)
    if function <= READ_INPUT:
        return "read %s %s" % (TABLES[function], span)
    data = request[3:] if function <= WRITE_REGISTER else request[6:]
    return "write %s %s = %s" % (TABLES[function], span, hex_words(data))


def describe_reply(request: bytes, reply: bytes) -> str:
    try:
        return hex_words(reply_data(request, reply)) or "written"
    except ModbusError as error:
        return str(error)


def hex_words(data: bytes) -> str:
    return " ".join(data[at : at + 2].hex() for at in range(0, len(data), 2)).upper()
