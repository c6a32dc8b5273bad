"""Delta-coded records (docs/reference/formats.md, "Units"), decoded many batches at a time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setwatt.telemetry.record import NO_VALUE, RECORD_SECONDS, Record
from setwatt_host.quantities import FURTHER_FIELDS

Integers = NDArray[np.int64]

FIELDS = len(Record._fields)
MAX_RECORDS = 75
MAX_FURTHER_FIELDS = 32
_MAX_VARINT_BYTES = 7
# Turns each varint into a run of "+" that ends in ".", for the byte string methods to search.
_SHAPE = b"." * 128 + b"+" * 128
_TOO_LONG = b"+" * _MAX_VARINT_BYTES


class CodedRecords(NamedTuple):
    length: int
    varying: int
    varints: bytes
    # The names of the records' further fields, and their values, which are coded in the same way.
    further: "tuple[tuple[str, ...], CodedRecords] | None" = None

    def is_whole(self, fields: int = FIELDS) -> bool:
        """Whether the varints are exactly those that `length` and `varying` call for."""
        length, varying, varints, further = self
        if not (type(length) is type(varying) is int and type(varints) is bytes):
            return False
        shape = varints.translate(_SHAPE)
        return (
            1 <= length <= MAX_RECORDS
            and 0 <= varying < 1 << fields
            and shape.count(b".") == fields + (length - 1) * varying.bit_count()
            and varints[-1] < 0x80
            and shape.find(_TOO_LONG) < 0
            and (further is None or further[1].is_whole(len(further[0])))
        )

    def times_s(self) -> Sequence[int]:
        if self.varying & 1:
            times_s: list[int] = decode_records([self])[:, 0].tolist()
            return times_s
        number = shift = 0
        for byte in self.varints:
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
            shift += 7
        first_s = (number >> 1) ^ -(number & 1)
        return range(first_s, first_s + self.length * RECORD_SECONDS, RECORD_SECONDS)


def decode_records(runs: Sequence[CodedRecords]) -> Integers:
    """A row per record and a column per field of `Record`. Every run must be whole.

    If any run has further fields, a column for each of `FURTHER_FIELDS` follows.
    """
    if not runs:
        return np.empty((0, FIELDS), dtype=np.int64)
    records = _rows(runs, FIELDS, RECORD_SECONDS)
    if not any(run.further for run in runs):
        return records
    alike: dict[tuple[str, ...], dict[int, CodedRecords]] = defaultdict(dict)
    for place, run in enumerate(runs):
        if run.further:
            alike[run.further[0]][place] = run.further[1]
    run_of_row = np.repeat(np.arange(len(runs)), [run.length for run in runs])
    further = np.full((len(records), len(FURTHER_FIELDS)), NO_VALUE)
    for names, coded in alike.items():
        rows = np.isin(run_of_row, list(coded))
        for name, values in zip(names, _rows(list(coded.values()), len(names)).T, strict=True):
            if name in FURTHER_FIELDS:  # or else it is a later firmware's
                further[rows, FURTHER_FIELDS.index(name)] = values
    return np.hstack([records, further])


def _rows(runs: Sequence[CodedRecords], fields: int, rise: int = 0) -> Integers:
    """`rise` is the usual step of the first field."""
    lengths = np.array([run.length for run in runs])
    firsts = np.cumsum(lengths) - lengths
    masks = np.array([run.varying for run in runs])[:, None] >> np.arange(fields) & 1
    stored = np.repeat(masks.astype(np.bool_), lengths, axis=0)
    stored[firsts] = True

    steps = np.zeros(stored.shape, dtype=np.int64)
    steps[stored] = _integers(b"".join([run.varints for run in runs]))
    steps[:, 0] += rise
    steps[firsts, 0] -= rise
    # Taking the last record of one run from the first of the next lets one sum serve all runs.
    steps[firsts[1:]] -= np.add.reduceat(steps, firsts)[:-1]
    return np.cumsum(steps, axis=0, out=steps)


def _integers(varints: bytes) -> Integers:
    octets = np.frombuffer(varints, dtype=np.uint8)
    ends = np.flatnonzero(octets < 0x80)
    numbers = octets[ends].astype(np.int64)
    # The highest bits come last, so work backwards through the ever fewer that are longer.
    # Index -1 is the end of the last varint, which stops the first one too.
    longer = np.arange(len(ends))
    for back in range(1, _MAX_VARINT_BYTES):
        longer = longer[octets[ends[longer] - back] >= 0x80]
        numbers[longer] = numbers[longer] << 7 | octets[ends[longer] - back] & 0x7F
    return (numbers >> 1) ^ -(numbers & 1)
