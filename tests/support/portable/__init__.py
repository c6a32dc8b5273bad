"""Helpers for tests/core, whose tests run under both CPython and MicroPython."""

import os


def cases(count):
    """How many cases a property test tries. `make fuzz` multiplies it."""
    return count * int(os.getenv("SETWATT_FUZZ") or 1)


class raises:
    """`with raises(ValueError, "words in the message") as caught:`"""

    def __init__(self, kind, words=""):
        self._kind = kind
        self._words = words
        self.error = None

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        assert kind is not None, "%s was not raised" % self._kind.__name__
        if not issubclass(kind, self._kind):
            return False
        assert self._words in str(error), "%r is not in %r" % (self._words, str(error))
        self.error = error
        return True


class Rng:
    """Seeded xorshift32, which gives the same numbers on both runtimes."""

    def __init__(self, seed):
        self._state = (seed * 2654435761 + 1) & 0xFFFFFFFF or 1

    def next(self):
        state = self._state
        state ^= (state << 13) & 0xFFFFFFFF
        state ^= state >> 17
        state ^= (state << 5) & 0xFFFFFFFF
        self._state = state
        return state

    def between(self, low, high):
        """From `low` to `high`, both included."""
        return low + self.next() % (high - low + 1)

    def chance(self, percent):
        return self.next() % 100 < percent

    def choice(self, options):
        return options[self.next() % len(options)]

    def bytes(self, count):
        return bytes(self.next() >> 8 & 0xFF for _ in range(count))

    def split(self, data):
        """`data` in random pieces, as a wire might deliver it."""
        pieces = []
        while data:
            size = self.between(1, self.choice((1, 4, len(data))))
            pieces.append(data[:size])
            data = data[size:]
        return pieces


class ManualClock:
    """The gateway's clock, moved by the test."""

    def __init__(self, utc_ms=1_767_225_600_000):
        self._now_ms = 0
        self._offset_ms = utc_ms

    def advance(self, elapsed_ms):
        self._now_ms += elapsed_ms

    def now_ms(self):
        return self._now_ms

    def utc_ms(self):
        return self._now_ms + self._offset_ms

    def grid_ms(self):
        return self.utc_ms() % 86_400_000

    def is_set(self):
        return self.utc_ms() >= 1_735_689_600_000

    def set_utc(self, utc_ms):
        self._offset_ms = utc_ms - self._now_ms
