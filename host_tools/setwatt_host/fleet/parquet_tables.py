"""The tables of a Parquet export: one day of one gateway's batches, as rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pyarrow as pa

from setwatt.control.states import AGC_STATE_NAMES, UNIT_MODE_NAMES
from setwatt.telemetry import record
from setwatt_host.batches.payload import Batch, UnitPart
from setwatt_host.batches.records import COLUMN, further_columns
from setwatt_host.batches.varints import Integers, decode_records
from setwatt_host.quantities import COLUMNS, FLAG
from setwatt_host.trace import Terms

_TIME = pa.timestamp("ms", "UTC")
_SOURCE = {
    "chain": pa.string(),
    "sequence": pa.int64(),
    "signer": pa.string(),
    "sealed": _TIME,
    "received": _TIME,
}
# By column: the signed field, and the bit of `quality` that marks it as missing.
_POWERS = {
    "setpoint_0_mw": ("setpoint_0_kw", record.NO_SETPOINT_0),
    "actual_0_mw": ("actual_0_kw", record.NO_ACTUAL_0),
    "setpoint_1_mw": ("setpoint_1_kw", record.NO_SETPOINT_1),
    "actual_1_mw": ("actual_1_kw", record.NO_ACTUAL_1),
    "command_mw": ("command_kw", record.NO_COMMAND),
    "basepoint_mw": ("basepoint_kw", record.NO_BASEPOINT),
    "assigned_mw": ("assigned_kw", 0),
}
_CODES = {"agc_state": (0, AGC_STATE_NAMES), "unit_mode": (record.UNIT_MODE_SHIFT, UNIT_MODE_NAMES)}
_FLAGS = {
    "local_hold": ("state", record.LOCAL_HOLD),
    "on_control": ("state", record.ON_CONTROL),
    "pickup": ("state", record.PICKUP),
    "basepoint_assumed": ("quality", record.BASEPOINT_ASSUMED),
    "clock_stepped": ("quality", record.CLOCK_STEPPED),
}
_TERMS = {
    name: {str: pa.string(), bool: pa.bool_()}.get(kind, pa.float64())
    for name, kind in get_type_hints(Terms).items()
}


class Signed(NamedTuple):
    """A batch of the day. Those that are not new are there only to be compared with."""

    batch: Batch
    received_s: int
    is_new: bool

    @property
    def source(self) -> tuple[object, ...]:
        batch = self.batch
        times_ms = (1000 * batch.sealed_s, 1000 * self.received_s)
        return (batch.chain, batch.sequence, batch.signer, *times_ms)


class Table(NamedTuple):
    schema: pa.Schema
    # From the day's batches, the old ones first; the seconds to take; and the unit, if only one.
    rows: Callable[[list[Signed], range, str | None], Iterable[dict[str, Any]]]


def _schema(columns: dict[str, Any]) -> pa.Schema:
    return pa.schema(
        {"gateway": pa.string(), "unit": pa.string(), "time": _TIME} | columns | _SOURCE
    )


def _records(day: list[Signed], span_s: range, only: str | None) -> Iterable[dict[str, Any]]:
    by_unit: dict[str, list[tuple[Signed, UnitPart]]] = defaultdict(list)
    for signed in day:
        for part in signed.batch.units:
            if only in (None, part.unit):
                by_unit[part.unit].append((signed, part))
    for unit, found in sorted(by_unit.items()):
        records = decode_records([part.records for _, part in found])
        places = np.repeat(np.arange(len(found)), [part.records.length for _, part in found])
        rows, disputed = _first_copies(records)
        is_new = np.array([signed.is_new for signed, _ in found])[places[rows]]
        wanted = is_new & (records[rows, 0] >= span_s.start) & (records[rows, 0] < span_s.stop)
        rows = rows[wanted]
        of_parts = [
            (
                unit,
                *(getattr(part.terms, name) for name in _TERMS),
                1000 * part.running_since_s,
                *signed.source,
            )
            for signed, part in found
        ]
        shared = _columns(["unit", *_TERMS, "running_since", *_SOURCE], of_parts)
        yield (
            _fields(records[rows])
            | {name: pa.array(values).take(places[rows]) for name, values in shared.items()}
            | {"disputed": disputed[wanted]}
        )


def _first_copies(records: Integers) -> tuple[Integers, Any]:
    """The rows that repeat no earlier one, by time, and whether another differs from each."""
    rows = np.arange(len(records))
    if not np.all(np.diff(records[:, 0]) > 0):
        rows = np.unique(records, axis=0, return_index=True)[1]
    _, counts = np.unique(records[rows, 0], return_counts=True)
    return rows, np.repeat(counts > 1, counts)


def _fields(records: Integers) -> dict[str, Any]:
    fields = {name: records[:, place] for name, place in COLUMN.items()}
    columns = {
        "time": 1000 * fields["time_s"],
        "state": fields["state"],
        "quality": fields["quality"],
    }
    for name, (signed, missing) in _POWERS.items():
        columns[name] = pa.array(fields[signed] / 1000, mask=fields["quality"] & missing != 0)
    further = further_columns(records)
    for name in COLUMNS:
        values = further.get(name, np.full(len(records), np.nan))
        columns[name] = pa.array(values, mask=np.isnan(values))
    for name, (shift, words) in _CODES.items():
        columns[name] = pa.array([*words, *[None] * 8]).take(fields["state"] >> shift & 7)
    return columns | {name: fields[field] & bit != 0 for name, (field, bit) in _FLAGS.items()}


def _events(day: list[Signed], span_s: range, only: str | None) -> Iterable[dict[str, Any]]:
    found = [
        (signed, (event.unit, event.time_ms, event.name, event.detail))
        for signed in day
        for event in signed.batch.events
        if event.time_ms // 1000 in span_s and only in (None, event.unit or only)
    ]
    return _once_each(["unit", "time", "event", "detail"], found)


def _figures(day: list[Signed], span_s: range, only: str | None) -> Iterable[dict[str, Any]]:
    found = [
        (signed, (part.unit, 1000 * figure.start_s, 1000 * figure.end_s, figure.kind, *value))
        for signed in day
        for part in signed.batch.units
        if part.figures and part.times_s[0] in span_s and only in (None, part.unit)
        for figure in part.figures
        for value in figure.values.items()
    ]
    return _once_each(["unit", "time", "until", "kind", "name", "value"], found)


def _once_each(
    names: list[str], found: Iterable[tuple[Signed, tuple[object, ...]]]
) -> Iterable[dict[str, Any]]:
    """What a gateway sends again in a new chain counts once."""
    chain_of: dict[object, str] = {}
    rows = [
        row + signed.source
        for signed, row in found
        if chain_of.setdefault(row, signed.batch.chain) == signed.batch.chain and signed.is_new
    ]
    return [_columns([*names, *_SOURCE], rows)] if rows else []


def _columns(names: list[str], rows: list[tuple[Any, ...]]) -> dict[str, Any]:
    return dict(zip(names, zip(*rows, strict=True), strict=True))


TABLES = {
    "records": Table(
        _schema(
            dict.fromkeys(_POWERS, pa.float64())
            | {
                name: pa.bool_() if each.measure is FLAG else pa.float64()
                for name, each in COLUMNS.items()
            }
            | dict.fromkeys(_CODES, pa.string())
            | dict.fromkeys([*_FLAGS, "disputed"], pa.bool_())
            | {"state": pa.int64(), "quality": pa.int64(), **_TERMS, "running_since": _TIME}
        ),
        _records,
    ),
    "events": Table(_schema({"event": pa.string(), "detail": pa.string()}), _events),
    "figures": Table(
        _schema({"until": _TIME, "kind": pa.string(), "name": pa.string(), "value": pa.int64()}),
        _figures,
    ),
}
