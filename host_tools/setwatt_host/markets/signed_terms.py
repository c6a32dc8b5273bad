"""The terms under which each hour of a store is worked out: those signed at its end."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from setwatt_host.markets.clock import hour_of
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.trace import Terms, Trace, TraceSource

TermsSpan = tuple[Terms | None, int, int]
Outcome = TypeVar("Outcome")


def under_signed_terms(
    source: TraceSource,
    span: tuple[int, int],
    work: Callable[[TraceSource, Sequence[TermsSpan]], Outcome],
) -> Outcome:
    """Terms seldom change, and looking for a change reads the store. So first assume none."""
    watched = cast(TraceSource, _Watched(source, *span)) if source.terms else source
    try:
        return work(watched, [(source.terms, *span)])
    except _OtherTerms:
        return work(source, list(_changes(source, *span)))


class _OtherTerms(Exception):
    pass


class _Watched:
    """A source that stops the work when a window meets other terms than the source's own."""

    def __init__(self, source: TraceSource, start_s: int, end_s: int) -> None:
        self._source, self._span, self.terms = source, (start_s, end_s), source.terms

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def window(self, start_s: int, end_s: int) -> Trace:
        within = max(start_s, self._span[0]), min(end_s, self._span[1])
        if any(terms != self.terms for _, terms in _hours(self._source, *within)):
            raise _OtherTerms
        return self._source.window(start_s, end_s)


def _hours(source: TraceSource, start_s: int, end_s: int) -> Iterator[tuple[int, Terms]]:
    """Those that have readings."""
    for hour_s in range(hour_of(start_s)[0], end_s, HOUR_S):
        hour = source.window(hour_s, hour_s + HOUR_S)
        if hour.terms and not np.isnan(hour.assigned_mw).all():
            yield hour_s, hour.terms


def _changes(source: TraceSource, start_s: int, end_s: int) -> Iterator[TermsSpan]:
    terms = None
    for hour_s, signed in _hours(source, start_s, end_s):
        if terms not in (None, signed):
            yield terms, start_s, hour_s
            start_s = hour_s
        terms = signed
    yield terms or source.terms, start_s, end_s
