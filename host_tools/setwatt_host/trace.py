"""A unit's setpoint and output over time: what scoring, settlement and reports work on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True)
class Terms:
    """What a gateway signs about its unit, so that it can be settled without the site file."""

    rules: str
    response_mw_per_min: float
    low_mw: float
    high_mw: float
    storage: bool = False
    # ERCOT's.
    droop: float | None = None
    governor_deadband_hz: float | None = None
    responsive_mw: float | None = None


class TraceSource(Protocol):
    """A trace that is read a piece at a time, since a year of one does not fit in memory."""

    @property
    def start_s(self) -> int:
        """Unix time of the first reading."""

    @property
    def end_s(self) -> int:
        """Unix time one period after the last reading."""

    @property
    def period_s(self) -> int: ...

    @property
    def terms(self) -> Terms | None: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed or set aside, for the user to see beside any result."""

    def window(self, start_s: int, end_s: int) -> "Trace":
        """The grid's readings in start_s <= t < end_s, with gaps where the source has none."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Readings at start_s + i × period_s. NaN is a gap or a bad reading, and is never zero."""

    start_s: int
    period_s: int
    setpoint_mw: Floats
    actual_mw: Floats
    basepoint_mw: Floats
    assigned_mw: Floats
    # None where the source does not say.
    on_control: Flags | None = None
    pickup: Flags | None = None
    terms: Terms | None = None
    notes: tuple[str, ...] = ()
    # What the gateway sent to the unit. Records hold it at every other reading only.
    command_mw: Floats | None = None
    # Those of `quantities.COLUMNS` that the source has. A flag is 1, 0, or NaN where unknown.
    further: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.setpoint_mw)

    @property
    def end_s(self) -> int:
        return self.start_s + len(self) * self.period_s

    @property
    def time_s(self) -> NDArray[np.int64]:
        return np.arange(self.start_s, self.end_s, self.period_s, dtype=np.int64)

    def column(self, name: str) -> Floats:
        """One of `quantities.COLUMNS`. It is all gaps if the source lacks it."""
        return self.further[name] if name in self.further else np.full(len(self), np.nan)

    def window(self, start_s: int, end_s: int) -> "Trace":
        first = -((self.start_s - start_s) // self.period_s)
        last = max(first, -((self.start_s - end_s) // self.period_s))
        columns: dict[str, Any] = {
            name: _padded(column, first, last)
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        columns["further"] = {
            name: _padded(column, first, last) for name, column in self.further.items()
        }
        return replace(self, start_s=self.start_s + first * self.period_s, **columns)


def joined(pieces: Sequence[Trace]) -> Trace:
    """One trace from windows that follow each other."""
    if len(pieces) == 1:
        return pieces[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name, value in vars(pieces[0]).items()
        if isinstance(value, np.ndarray)
    }
    columns["further"] = {
        name: np.concatenate([piece.column(name) for piece in pieces])
        for name in dict.fromkeys(name for piece in pieces for name in piece.further)
    }
    return replace(pieces[0], **columns)


def _padded(column: NDArray[Value], first: int, last: int) -> NDArray[Value]:
    result = np.full(last - first, False if column.dtype == np.bool_ else np.nan, column.dtype)
    low, high = max(first, 0), min(last, len(column))
    if low < high:
        result[low - first : high - first] = column[low:high]
    return result
