"""How long things take on a serial line, in whole milliseconds, rounded up."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Line


def transmit_ms(line: "Line", characters: int) -> int:
    bits = 9 + line["stop_bits"] + (line["parity"] != "none")
    return -(-1000 * bits * characters // line["baud"])


def silence_ms(line: "Line") -> int:
    """Before an RTU frame: 3.5 characters, or 1.75 ms (Modbus over Serial Line, 2.5.1.1)."""
    return max(2, (transmit_ms(line, 7) + 1) // 2)
