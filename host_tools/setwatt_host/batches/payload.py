"""A batch's payload, read by formats.md and sharing no code with the gateway's writer."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.asymmetric import ec

from setwatt.journal import Event
from setwatt.telemetry.record import RECORD_SECONDS, Figure
from setwatt_host.batches.envelope import Envelope, MalformedBatch, decode_map, open_envelope
from setwatt_host.batches.varints import MAX_FURTHER_FIELDS, CodedRecords
from setwatt_host.trace import Terms
from setwatt_host.words import TIME_LIMIT_S

VERSION = 1
_MAX_HANDOVERS = 4
_OUT_OF_FORM = (KeyError, TypeError, ValueError)
_BAD_FIELD = "a field of its payload is missing or out of form"
# Keeps every number within a database's integers and a float's exact range.
_NUMBER_LIMIT = 1 << 53
# Those that only some units have, with their counts to one of the host's units.
_NAMED_TERMS = {"droop_ppm": 1_000_000, "governor_deadband_mhz": 1000, "responsive_kw": 1000}


class UnitPart(NamedTuple):
    chain: str
    sequence: int
    unit: str
    terms: Terms
    running_since_s: int
    records: CodedRecords
    times_s: Sequence[int]
    figures: list[Figure]


class Loss(NamedTuple):
    chain: str
    first_sequence: int
    last_sequence: int
    from_s: int | None
    to_s: int | None
    reason: str


class Batch(NamedTuple):
    """Chains and signers are in hex. Reading a batch does not check its signature."""

    envelope: Envelope
    chain: str
    chain_start: int
    sequence: int
    previous: bytes | None
    signer: str
    sealed_s: int
    oldest_held: int
    first_unreceipted: int
    units: list[UnitPart]
    events: list[Event]
    events_dropped: int
    losses: list[Loss]
    earlier_chains: list[str]
    next_key: bytes | None
    handovers: list[bytes]

    @property
    def gateway(self) -> str:
        return self.envelope.gateway

    @property
    def message(self) -> bytes:
        return self.envelope.message


def read_batch(message: bytes) -> Batch:
    """Raises MalformedBatch, and nothing else, whatever the bytes."""
    envelope = open_envelope(message)
    fields = _payload_fields(envelope)
    try:
        batch = _batch(envelope, fields)
    except _OUT_OF_FORM:
        raise MalformedBatch(_BAD_FIELD) from None
    if batch.sequence < batch.chain_start or len(batch.handovers) > _MAX_HANDOVERS:
        raise MalformedBatch("its fields contradict the format")
    return batch


def read_units(message: bytes) -> list[UnitPart]:
    """Only what a trace needs of `read_batch`, which saves much over a year of batches."""
    fields = _payload_fields(open_envelope(message))
    try:
        return _units(fields)
    except _OUT_OF_FORM:
        raise MalformedBatch(_BAD_FIELD) from None


def _payload_fields(envelope: Envelope) -> dict[Any, Any]:
    fields = decode_map(envelope.payload)
    version = fields.get(0)
    if version != VERSION:
        shown = version if type(version) is int else "unknown"
        raise MalformedBatch(f"its format version is {shown}; a newer setwatt may read it")
    return fields


def _batch(envelope: Envelope, fields: dict[Any, Any]) -> Batch:
    return Batch(
        envelope,
        _bytes(fields[1], 8).hex(),
        _count(fields[2]),
        _count(fields[3]),
        None if fields[4] is None else _bytes(fields[4], 32),
        _bytes(fields[5], 4).hex(),
        _count(fields[6]),
        _count(fields[7]),
        _count(fields[8]),
        _units(fields),
        [_event(*event) for event in fields[10]] if 10 in fields else [],
        _count(fields.get(11, 0)),
        [_loss(*loss) for loss in fields[12]] if 12 in fields else [],
        [_bytes(chain, 8).hex() for chain in fields[13]] if 13 in fields else [],
        _point(fields[14]) if 14 in fields else None,
        [_bytes(handover) for handover in fields[15]] if 15 in fields else [],
    )


def _units(fields: dict[Any, Any]) -> list[UnitPart]:
    chain, sequence = _bytes(fields[1], 8).hex(), fields[3]
    return [_unit_part(chain, sequence, part) for part in fields.get(9, ())]


def _unit_part(chain: str, sequence: int, items: Any) -> UnitPart:
    unit, terms, since_s, count, varying, varints, figures = items
    further = dict.get(terms, 5)
    records = CodedRecords(
        count, varying, varints, None if further is None else _further(count, *further)
    )
    if not (records.is_whole() and _text(unit)):
        raise ValueError
    times_s = records.times_s()
    if not _on_the_grid(times_s):
        raise ValueError
    return UnitPart(
        chain,
        sequence,
        unit,
        _terms(terms[0], terms[1], terms[2], terms[3], terms[4], *map(terms.get, _NAMED_TERMS)),
        _count(since_s),
        records,
        times_s,
        [] if figures == [] else [_figure(*figure) for figure in figures],
    )


def _further(
    count: Any, names: Any, varying: Any, varints: Any
) -> tuple[tuple[str, ...], CodedRecords]:
    if type(names) is not list or not 0 < len(set(names)) == len(names) <= MAX_FURTHER_FIELDS:
        raise ValueError
    return tuple(map(_text, names)), CodedRecords(count, varying, varints)


def _on_the_grid(times_s: Sequence[int]) -> bool:
    if times_s[0] < 0 or times_s[0] % RECORD_SECONDS or times_s[-1] >= TIME_LIMIT_S:
        return False
    return isinstance(times_s, range) or all(
        earlier < later and later % RECORD_SECONDS == 0
        for earlier, later in itertools.pairwise(times_s)
    )


@functools.lru_cache(maxsize=1024, typed=True)
def _terms(
    rules: Any, response_kw_per_min: Any, low_kw: Any, high_kw: Any, storage: Any, *named: Any
) -> Terms:
    response, low, high = (_integer(kw) / 1000 for kw in (response_kw_per_min, low_kw, high_kw))
    others = (
        None if value is None else _integer(value) / counts
        for value, counts in zip(named, _NAMED_TERMS.values(), strict=True)
    )
    return Terms(_text(rules), response, low, high, bool(storage), *others)


def _figure(kind: Any, start_s: Any, end_s: Any, values: Any) -> Figure:
    for name, value in dict.items(values):
        if type(name) is not str or type(value) is not int:
            raise ValueError
    if max(_count(start_s), _count(end_s)) >= TIME_LIMIT_S:
        raise ValueError
    return Figure(_text(kind), start_s, end_s, values)


def _event(time_ms: Any, name: Any, unit: Any, detail: Any) -> Event:
    if type(detail) is not str:
        raise ValueError
    return Event(_integer(time_ms), _text(name), _text(unit), detail)


def _loss(chain: Any, first: Any, last: Any, from_s: Any, to_s: Any, reason: Any) -> Loss:
    from_s, to_s = (None if time_s is None else _count(time_s) for time_s in (from_s, to_s))
    return Loss(_bytes(chain, 8).hex(), _count(first), _count(last), from_s, to_s, _text(reason))


def _point(value: object) -> bytes:
    point = _bytes(value, 65)
    ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)  # or it is off the curve
    return point


def _count(value: object) -> int:
    if type(value) is not int or not 0 <= value < _NUMBER_LIMIT:
        raise ValueError
    return value


def _integer(value: object) -> int:
    if type(value) is not int or abs(value) >= _NUMBER_LIMIT:
        raise ValueError
    return value


def _bytes(value: object, length: int | None = None) -> bytes:
    if type(value) is not bytes or (length and len(value) != length):
        raise ValueError
    return value


def _text(value: object) -> str:
    """A name, which a database must be able to hold and to index."""
    if type(value) is not str or len(value) > 64 or "\0" in value:
        raise ValueError
    return value
