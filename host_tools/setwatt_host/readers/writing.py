"""Writing files: never half of one, and with users' text kept as text."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TextIO

import numpy as np

from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.errors import InputError
from setwatt_host.progress import Progress
from setwatt_host.quantities import COLUMNS, FLAG
from setwatt_host.trace import Flags, Floats, Trace, TraceSource

_POWERS = ("setpoint_mw", "actual_mw", "basepoint_mw", "assigned_mw")
_OPTIONAL = ("command_mw", "on_control", "pickup")
_WINDOW_S = 86_400
# A watt is finer than any meter.
_DECIMALS = 6
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


@contextmanager
def replacing(path: Path | str) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only once it is whole."""
    path = Path(path)
    if path.exists() and not path.is_file() and not path.is_dir():
        # A pipe or /dev/stdout must be written to, not replaced.
        with path.open("w", encoding="utf-8", newline="") as pipe:
            yield pipe
        return
    target = path.resolve()
    try:
        with replacing_bytes(target) as file:
            text = io.TextIOWrapper(file, "utf-8", newline="")
            yield text
            text.detach()
    except OSError as error:
        if error.filename != str(target):
            raise
        raise InputError(
            f"{path} cannot be written: {error.strerror}. "
            "Check that its folder exists, and has room and permission."
        ) from error


def write_csv(file: TextIO, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Give numbers as numbers: any `str` that a spreadsheet would run gets an apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, headings))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = "".join(c if c.isprintable() else " " for c in value)
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, datetime):
        return value.isoformat()
    return None if isinstance(value, float) and math.isnan(value) else value


def write_trace(source: TraceSource, path: Path | str, spans_s: list[range] | None = None) -> int:
    """Write a row per reading, or only those in `spans_s`, and return how many.

    A gap is an empty cell.
    """
    spans_s = [range(source.start_s, source.end_s)] if spans_s is None else spans_s
    first = source.window(source.start_s, source.start_s + source.period_s)
    names = [*_POWERS, *(name for name in _OPTIONAL if getattr(first, name) is not None)]
    # A point may have been mapped on any day, and the heading comes first.
    found = {name for window in _windows(source, spans_s) for name in window.further}
    further = [name for name in COLUMNS if name in found]
    count = 0
    with replacing(path) as file, Progress(f"Writing {Path(path).name}") as progress:
        file.write(",".join(["time", *names, *further]) + "\n")
        for window in _windows(source, spans_s):
            progress.update(window.start_s - source.start_s, source.end_s - source.start_s)
            file.writelines(_lines(window, names, further))
            count += len(window)
    return count


def _windows(source: TraceSource, spans_s: list[range]) -> Iterator[Trace]:
    for span in spans_s:
        for start_s in span[::_WINDOW_S]:
            yield source.window(start_s, min(start_s + _WINDOW_S, span.stop))


def _lines(window: Trace, names: list[str], further: list[str]) -> Iterator[str]:
    times = np.datetime_as_string(window.time_s.astype("datetime64[s]"), timezone="UTC")
    columns = [times.tolist(), *(_texts(getattr(window, name), len(window)) for name in names)]
    for name in further:
        texts = _texts(window.column(name), len(window))
        columns.append([text[:1] for text in texts] if COLUMNS[name].measure is FLAG else texts)
    return (",".join(row) + "\n" for row in zip(*columns, strict=True))


def _texts(values: Floats | Flags | None, count: int) -> list[str]:
    if values is None:
        return [""] * count
    if values.dtype == np.bool_:
        return list(map("01".__getitem__, values.tolist()))
    # Adding zero turns -0.0 into 0.0.
    distinct, inverse = np.unique(values.round(_DECIMALS) + 0.0, return_inverse=True)
    texts = ["" if math.isnan(value) else repr(value) for value in distinct.tolist()]
    return list(map(texts.__getitem__, inverse.tolist()))
