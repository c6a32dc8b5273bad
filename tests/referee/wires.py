"""The far ends of a gateway's wires, but for DNP3: Modbus, the console, and the signed batches."""

import hashlib
import json
import socket

import cbor2
import numpy as np

from setwatt_host.batches.payload import read_batch
from setwatt_host.batches.records import records_to_trace
from setwatt_host.batches.varints import decode_records
from setwatt_host.testbed.modbus_server import ModbusServer

_PASSWORD = b"referee"
_NO_ANSWER_FROM_DEVICE = 0x0B


class ModbusBus(ModbusServer):
    """Answers for an unreachable device as a Modbus gateway would: silence costs real time."""

    def __init__(self):
        super().__init__()
        self.unreachable = set()

    def reply(self, device, request):
        if device in self.unreachable:
            return bytes([request[0] | 0x80, _NO_ANSWER_FROM_DEVICE])
        return super().reply(device, request)


def set_cheap_password(path):
    """One round of PBKDF2, where `setwatt password` would ask each login for 10,000."""
    digest = hashlib.pbkdf2_hmac("sha256", _PASSWORD, b"salt", 1)
    stored = {"version": 1, "iterations": 1, "salt": b"salt".hex(), "hash": digest.hex()}
    path.write_text(json.dumps(stored))


def type_at_console(state_folder, command):
    last = (b"go ahead:", b"yes") if command == "reboot" else (b"# ", b"exit")
    with socket.socket(socket.AF_UNIX) as console:
        console.settimeout(60)
        console.connect(str(state_folder / "console.sock"))
        script = [(b"> ", b"login"), (b"Password:", _PASSWORD), (b"# ", command.encode())]
        for prompt, line in [*script, last]:
            heard = b""
            while prompt not in heard:
                heard += (data := console.recv(4096))
                assert data, f"the console hung up after {heard}"
            console.sendall(line + b"\r")
        while console.recv(4096):
            pass


def signed_traces(state_folder):
    """By unit, what the spool's batches say. formats.md gives the frames."""
    parts = {}
    for segment in sorted((state_folder / "spool").glob("*.seg")):
        data = segment.read_bytes()
        while data[:1] == b"\xf7":
            end = 7 + int.from_bytes(data[1:3])
            for part in read_batch(cbor2.loads(data[7:end])[4]).units:
                parts.setdefault(part.unit, []).append(part.records)
            data = data[end:]
    return {unit: records_to_trace(decode_records(coded)) for unit, coded in parts.items()}


def signed_values(trace):
    """By time, each record's second reading, as the ISO names them."""
    columns = {
        "actual": trace.actual_mw,
        "setpoint": trace.setpoint_mw,
        "basepoint": trace.basepoint_mw,
        "assignment": trace.assigned_mw,
        "frequency": trace.further["frequency_hz"],
        "on_control": trace.on_control,
    }
    has_record = ~np.isnan(trace.assigned_mw) & (trace.time_s % 4 == 2)
    rows = zip(*(column[has_record].tolist() for column in columns.values()), strict=True)
    return {
        time_s: {name: v if v == v else None for name, v in zip(columns, row, strict=True)}
        for time_s, row in zip(trace.time_s[has_record].tolist(), rows, strict=True)
    }
