"""Integer arithmetic that the parts of the controller share."""

MINUTE_MS = 60_000


def clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


def sign(value: int) -> int:
    return (value > 0) - (value < 0)


def scaled(value: int, numerator: int, denominator: int) -> int:
    """value × numerator ÷ denominator, to the nearest, and alike on both sides of zero."""
    product = value * numerator
    size = (abs(product) + denominator // 2) // denominator
    return size if product >= 0 else -size


def megawatts(kw: int) -> str:
    """For people: 101500 is "101.5"."""
    return (
        ("%s%d.%03d" % ("-" if kw < 0 else "", abs(kw) // 1000, abs(kw) % 1000))
        .rstrip("0")
        .rstrip(".")
    )


class Ramp:
    """A rate limit that carries its fractions of a kW, so that any scan gives the same slope."""

    def __init__(self) -> None:
        self._remainder = 0

    def move(self, from_kw: int, to_kw: int, kw_per_min: int, elapsed_ms: int) -> int:
        reach = kw_per_min * elapsed_ms + self._remainder
        reach_kw, self._remainder = reach // MINUTE_MS, reach % MINUTE_MS  # divmod allocates
        if to_kw > from_kw + reach_kw:
            return from_kw + reach_kw
        if to_kw < from_kw - reach_kw:
            return from_kw - reach_kw
        self._remainder = 0
        return to_kw
