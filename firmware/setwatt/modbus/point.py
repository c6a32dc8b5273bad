"""A point: where a value lies in a device, and how its bytes give kW, mHz or a flag."""

from setwatt.codec.ieee754 import float_to_ratio, ratio_to_float, rounded
from setwatt.modbus import pdu

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import PointSettings

ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")  # as on the wire; A is the most significant byte
INTEGER_RANGES = {
    "int16": (-0x8000, 0x7FFF),
    "uint16": (0, 0xFFFF),
    "int32": (-0x8000_0000, 0x7FFF_FFFF),
    "uint32": (0, 0xFFFF_FFFF),
}
# Nothing that a unit measures comes near this, and records and DNP3 could not carry more.
MAX_VALUE = 0x7FFF_FFFF
_MAX_POWER = 10  # of a scale factor, as in SunSpec


def reorder(data: bytes, order: str) -> bytes:
    """From the wire's order to ABCD, and back again: each order undoes itself."""
    if len(data) == 4 and order != "ABCD":
        return bytes([data[ord(letter) - 65] for letter in order])
    return data if order in ORDERS[:2] else data[1:] + data[:1]


class Point:
    """value = (register * multiplier + addend) / divisor; a flag is then 1 unless that is 0.

    A point with a scale factor has another register, whose power of ten multiplies its own.
    """

    def __init__(self, settings: "PointSettings") -> None:
        self.name = settings["name"]
        self.device = settings["device"]
        self.table = settings["table"]
        self.address = settings["address"]
        self.type = settings["type"]
        self.order = settings["order"]
        self.unit = settings["unit"]  # "MW", "Hz" or "%"; "" for a flag or a count
        self.count = 2 if self.type.endswith("32") else 1
        self.in_register = self.table in ("holding", "input")
        self.range = settings.get("range")
        self.scale_factor = settings.get("scale_factor")
        # Its scale factor's latest value; None while that is unknown.
        self.power = 0 if self.scale_factor is None else None
        self._scaling = settings["scaling"]
        self._multiplier, self._addend, self._divisor = self._scaling
        self._is_setting = settings.get("is_setting", False)
        self._no_value = settings.get("no_value", ())
        self._bit = settings.get("bit")
        self._invert = settings.get("invert", False)
        self._function = settings.get("function", 0)
        self._write_start = b""  # what comes before the data in a write
        # The bytes last read or written, for the console. None while the device fails to answer.
        self.data: "bytes | None" = None

    def span(self) -> "tuple[int, int]":
        """The first address to read, and the one after the last. A scale factor may change with
        the value, so both must come in one reply."""
        if self.scale_factor is None:
            return self.address, self.address + self.count
        end = max(self.address + self.count, self.scale_factor + 1)
        return min(self.address, self.scale_factor), end

    def rescale(self, factor: bytes) -> None:
        """Take what the scale factor's register holds."""
        power = (int.from_bytes(reorder(factor, self.order), "big") ^ 0x8000) - 0x8000
        self.power = power if abs(power) <= _MAX_POWER else None
        if self.power is not None:
            multiplier, addend, divisor = self._scaling
            up, down = 10 ** max(0, power), 10 ** max(0, -power)
            self._multiplier, self._addend, self._divisor = (
                multiplier * up,
                addend * down,
                divisor * down,
            )

    def reading(self, data: bytes) -> "int | None":
        """As `decode`, but also None for a code for no value, and for what cannot be."""
        value = None if self.is_no_value(data) else self.decode(data)
        if value is None or self._is_setting or self.is_in_range(value):
            return value
        return None

    def is_in_range(self, value: int) -> bool:
        return not self.range or self.range[0] <= value <= self.range[1]

    def flaw(self, data: bytes) -> str:
        """Why `data` gives no reading, and what to check."""
        raw, value = pdu.hex_words(data), self.decode(data)
        if self.power is None:
            return "has no usable scale factor; check its scale_factor address"
        if self.is_no_value(data):
            return "reads %s, a code for no value; check the device's sensor, or no_value" % raw
        if value is None or not self.range:
            return "reads %s, not a number; check the sensor, and the point's type and order" % raw
        words = "reads %s, outside %s to %s; check its address, order and scale"
        return words % (self.text(value), self.text(self.range[0]), self.text(self.range[1]))

    def is_no_value(self, data: bytes) -> bool:
        codes = self._no_value
        return bool(codes) and int.from_bytes(reorder(data, self.order), "big") in codes

    def decode(self, data: bytes) -> "int | None":
        """None for what is no measurement: NaN, an infinity, or beyond MAX_VALUE."""
        value = self._number(data)
        if value is None and self.name == "controller_heartbeat":
            return int.from_bytes(data, "big") % MAX_VALUE  # a counter may run past any measurement
        if value is None or self.unit or self.name.endswith("heartbeat"):
            return value
        return int(bool(value) != self._invert)

    def _number(self, data: bytes) -> "int | None":
        if not self.in_register:
            return data[0]
        if self.power is None:
            return None
        bits = int.from_bytes(reorder(data, self.order), "big")
        if self._bit is not None:
            return bits >> self._bit & 1
        if self.type == "float32":
            ratio = float_to_ratio(bits)
            return self._scaled(ratio[0], ratio[1]) if ratio else None
        if bits > INTEGER_RANGES[self.type][1]:
            bits += 2 * INTEGER_RANGES[self.type][0]
        return self._scaled(bits, 1)

    def _scaled(self, numerator: int, denominator: int) -> "int | None":
        numerator = numerator * self._multiplier + self._addend * denominator
        value = rounded(numerator, denominator * self._divisor)
        return value if abs(value) <= MAX_VALUE else None

    def encode(self, value: int) -> bytes:
        """The nearest that the register can hold. Raises ValueError if `value` is beyond it."""
        if not self.in_register:
            return bytes((value & 1,))
        if self.power is None:
            raise ValueError("the register's scale factor is unknown")
        return reorder(self._bits(value).to_bytes(2 * self.count, "big"), self.order)

    def _bits(self, value: int) -> int:
        numerator = value * self._divisor - self._addend
        if self._multiplier < 0:
            numerator = -numerator
        if self.type == "float32":  # the site's limits keep it in range
            return ratio_to_float(numerator, abs(self._multiplier))
        register = rounded(numerator, abs(self._multiplier))
        if not INTEGER_RANGES[self.type][0] <= register <= INTEGER_RANGES[self.type][1]:
            raise ValueError("%s does not fit the %s register" % (self.text(value), self.type))
        return register if register >= 0 else register + (1 << 16 * self.count)

    def encode_within(self, value: int, low: int, high: int) -> bytes:
        """As `encode`, but a coarse register is not rounded to the far side of a limit."""
        step = self.resolution() + (abs(value) >> 22)  # a float has 24 bits
        if low <= value <= high and not low + step <= value <= high - step:
            value = self._held_within(value, low, high)
        return self.encode(value)

    def _held_within(self, value: int, low: int, high: int) -> int:
        held = self.decode(self.encode(value))
        if held is None or low <= held <= high:
            return value
        return held + (self.resolution() if held < low else -self.resolution())

    def resolution(self) -> int:
        """The change in value that one count of the register makes; at least 1."""
        return 1 if self.type == "float32" else -(-abs(self._multiplier) // self._divisor)

    def write_request(self, data: bytes) -> bytes:
        if not self.in_register:
            return pdu.write_request(self._function, self.address, data)
        if not self._write_start:
            self._write_start = pdu.write_request(self._function, self.address, data)[: -len(data)]
        return self._write_start + data

    def place(self) -> str:
        bit = "" if self._bit is None else ".%d" % self._bit
        return "%s %d%s" % (self.table, self.address, bit)

    def text(self, value: int) -> str:
        """A value of this point in the site file's unit."""
        if not self.unit:
            return str(value)
        form, parts = ("%s%d.%d %s", 10) if self.unit == "%" else ("%s%d.%03d %s", 1000)
        return form % ("-" if value < 0 else "", abs(value) // parts, abs(value) % parts, self.unit)
