"""An outstation on a bench, and a master that speaks to it in frames given as hex."""

import binascii
import struct

from setwatt.dnp3.device import Device
from setwatt.dnp3.frames import FrameReader, build_frame
from setwatt.dnp3.session import Session
from setwatt.dnp3.transport import Transport
from setwatt.link_status import LinkStatus

ADDRESS, MASTER = 1024, 1
START_UTC_MS = 1_767_225_600_000
CLASS_0, CLASS_1, CLASS_2, CLASS_3 = "3c0106", "3c0206", "3c0306", "3c0406"
EVENTS = CLASS_1 + CLASS_2 + CLASS_3
CLEAR_RESTART = "500100 0707 00"

# By group, each point's name, class and deadband, from index 0.
_POINTS = {
    1: (("online", 1, 0), ("local_hold", 1, 0)),
    10: (("regulate", 0, 0), ("reserve_pickup", 0, 0)),
    30: (("actual", 2, 100), ("setpoint", 3, 100), ("frequency", 0, 0)),
    40: (("setpoint", 0, 0), ("basepoint", 0, 0), ("agc_state", 0, 0)),
}
_COUNTER_VARIATIONS = [[20, 1], [21, 1], [22, 1], [23, 5]]


def octets(text):
    """Bytes from hex digits, spaced as one likes. Bytes stay as they are."""
    return binascii.unhexlify(text.replace(" ", "")) if isinstance(text, str) else bytes(text)


def analog(index, value, variation=1):
    """A g41 command with its header."""
    number = struct.pack(("<i", "<h", "<f", "<d")[variation - 1], value)
    return bytes((41, variation, 0x17, 1, index)) + number + b"\0"


def binary(index, code, count=1):
    """A g12 command with its header."""
    return struct.pack("<BBBHHBBIIB", 12, 1, 0x28, 1, index, code, count, 100, 100, 0)


def time_object(utc_ms, variation=1):
    return bytes((50, variation, 7, 1)) + struct.pack("<Q", utc_ms)[:6]


def point_rows(units):
    rows = []
    for position in range(units):
        for group, points in _POINTS.items():
            for index, (name, event_class, deadband) in enumerate(points):
                float_scale = [1 if name == "agc_state" else 1000, 1]
                row = [group, 32 * position + index, position, name, event_class, deadband]
                rows.append(row + [0, [1, 1], float_scale])
    return sorted(rows)


def counter_rows(kwh_per_count=(1, 1), deadband=10**6):
    return [
        [group, index, 0, name, 3, deadband, 0, kwh_per_count, [1000, 1]]
        for group in (20, 21)
        for index, name in enumerate(("energy_out", "energy_in"))
    ]


class RecordingUnit:
    """Takes any order up to 200 MW, unless `refuses` names a kind of refusal."""

    def __init__(self, unit_id):
        self.id = unit_id
        self.values = {"actual": 100_000, "frequency": 60_000, "online": 1, "local_hold": 0}
        self.orders = []
        self.refuses = None
        self.doubted = ()
        self.stands = {}
        self.is_reached = True

    def value(self, name):
        return self.values.get(name)

    def doubts(self, name):
        return name in self.doubted

    def standing(self, name):
        return self.stands.get(name)

    def takes_effect(self, name):
        return self.is_reached

    def refusal(self, source, name, value):
        kind = self.refuses or (None if abs(value) <= 200_000 else "range")
        return (kind, "refused by the unit") if kind else None

    def order(self, source, orders):
        assert source == "dnp3"
        self.orders.append(orders)
        self.stands.update(orders)


class Response:
    def __init__(self, fragment):
        self.fragment = fragment
        self.control, self.function, self.iin = struct.unpack("<BBH", fragment[:4])
        self.sequence = self.control & 0x0F
        self.wants_confirm = bool(self.control & 0x20)
        self.errors = self.iin & 0x0700
        self.objects = fragment[4:]


class Bench:
    """It begins with the start-up events confirmed, unless `settled` is false."""

    # If this is a list, each bench adds to it all that its outstation sends.
    wiretap = None

    def __init__(self, units=1, settled=True, utc_ms=START_UTC_MS, **changes):
        self.settings = {
            "address": ADDRESS,
            "master": MASTER,
            "read_only": False,
            "time_sync": "if_unset",
            "unsolicited": "on_request",
            "select_timeout_ms": 5000,
            "confirm_timeout_ms": 5000,
            "keepalive_ms": 0,
            "fragment_bytes": 2048,
            "event_buffer": 100,
            "max_commands": 16,
            "variations": [[1, 2], [2, 2], [10, 2], [30, 1], [32, 3], [40, 1]]
            + _COUNTER_VARIATIONS,
            "points": point_rows(units),
        }
        assert all(name in self.settings for name in changes)
        self.settings.update(changes)
        self.units = [RecordingUnit("g%d" % number) for number in range(units)]
        self.unit = self.units[0]
        self.status = LinkStatus("dnp3", "bench")
        self.now_ms, self.utc_ms, self.sequence = 0, utc_ms, 15
        self.device = Device(self.settings, self.units, {}, self._set_utc, self.status)
        self.reconnect()
        if settled:
            self.drain(EVENTS)

    def _set_utc(self, utc_ms):
        self.utc_ms = utc_ms

    def reconnect(self):
        self.session = Session(self.settings, self.device, self.status, self.now_ms)
        self._transport = Transport()

    def feed(self, data):
        """The bytes that answer these bytes."""
        return self._heard(self.session.receive(octets(data), self.now_ms, self.utc_ms))

    def tick(self, elapsed_ms=0):
        """Let time pass, calling `tick` only if the session has asked for it; what it sent."""
        self.now_ms += elapsed_ms
        self.utc_ms += elapsed_ms
        sent = b""
        while self.session.due_ms() <= self.now_ms:
            sent += self._heard(self.session.tick(self.now_ms, self.utc_ms))
        return sent

    def _heard(self, data):
        if data and Bench.wiretap is not None:
            Bench.wiretap.append(data)
        return data

    def wait(self, elapsed_ms=0):
        """The response that the outstation sends of its own accord, or None."""
        return self.response_in(self.tick(elapsed_ms))

    def change(self, **values):
        self.unit.values.update(values)
        self.device.points.scan()
        self.device.points.report(self.utc_ms)

    def frames(self, fragment, destination=ADDRESS):
        fragment = octets(fragment)
        segments = [self._transport.segment(fragment, at) for at in range(0, len(fragment), 249)]
        return [build_frame(0xC4, destination, MASTER, segment) for segment in segments]

    def request(self, function, objects=b"", sequence=None):
        self.sequence = (self.sequence + 1) % 16 if sequence is None else sequence
        return bytes((0xC0 | self.sequence, function)) + octets(objects)

    def send(self, fragment, destination=ADDRESS):
        return self.response_in(self.feed(b"".join(self.frames(fragment, destination))))

    def ask(self, function, objects=b"", sequence=None, destination=ADDRESS):
        """The response to a request, or None."""
        return self.send(self.request(function, objects, sequence), destination)

    def read(self, objects):
        return self.ask(1, objects)

    def confirm(self, response):
        return self.send(bytes((0xC0 | response.control & 0x1F, 0)))

    def drain(self, objects):
        """Every fragment that answers a READ, each confirmed if it asks to be."""
        responses = [self.read(objects)]
        while responses[-1] and responses[-1].wants_confirm:
            responses.append(self.confirm(responses[-1]))
        return [response for response in responses if response]

    def response_in(self, data):
        transport = Transport()
        frames = FrameReader().feed(data)
        assert all(frame[1:3] == (MASTER, ADDRESS) for frame in frames)
        fragments = [transport.join(frame[3], MASTER) for frame in frames if frame[3]]
        responses = [Response(fragment) for fragment in fragments if fragment]
        assert len(responses) <= 1
        return responses[0] if responses else None
