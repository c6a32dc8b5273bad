"""A batch's payload: "Batch" in docs/reference/formats.md. Nothing here does I/O."""

from setwatt.codec import cbor
from setwatt.codec.hashes import sha256
from setwatt.telemetry import columns
from setwatt.telemetry.record import NO_VALUE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from typing import Any

VERSION = 1
MAX_BATCH_BYTES = 32768

# A field's place here is its key in the payload, and likewise for terms. Only ever add to them.
_FIELDS = (
    "version",
    "chain",
    "chain_start",
    "sequence",
    "previous",
    "signer",
    "sealed_s",
    "oldest_held",
    "first_unreceipted",
    "units",
    "events",
    "events_dropped",
    "losses",
    "earlier_chains",
    "next_key",
    "handovers",
)
_FIRST_OPTIONAL = _FIELDS.index("units")
_TERMS = ("rules", "response_kw_per_min", "low_kw", "high_kw", "storage")
# Among the terms, because there a reader that does not know it both ignores it and hands it on.
_FURTHER = 5


def unit_part(
    unit_id: str,
    terms: "Mapping[str, Any]",
    running_since_s: int,
    records: "Sequence[Sequence[int]]",
    figures: "Sequence[Any]" = (),
    further_names: "Sequence[str]" = (),
    further: "Sequence[Sequence[int | None]]" = (),
) -> cbor.Encoded:
    """One item of a batch's `units`. `further` has a row for each record, in the names' order."""
    keyed = {_TERMS.index(name) if name in _TERMS else name: terms[name] for name in terms}
    if further_names:
        rows = [[NO_VALUE if value is None else value for value in row] for row in further]
        keyed[_FURTHER] = (further_names,) + columns.pack(rows, 0)
    varying, packed = columns.pack(records)
    return cbor.Encoded(
        cbor.encode([unit_id, keyed, running_since_s, len(records), varying, packed, figures])
    )


def key_fingerprint(public_key: bytes) -> bytes:
    return sha256(public_key)[:4]


def encode_payload(public_key: bytes, fields: "dict[str, Any]") -> bytes:
    """`fields` go by their names in the specification. A number that is left out is 0."""
    payload: "dict[int, Any]" = dict.fromkeys(range(_FIRST_OPTIONAL), 0)
    given = {"version": VERSION, "previous": None, "signer": key_fingerprint(public_key)}
    given.update(fields)
    for name, value in given.items():
        key = _FIELDS.index(name)
        if value or key < _FIRST_OPTIONAL:
            payload[key] = value
    return cbor.encode(payload)


def decode_payload(payload: bytes) -> "dict[str, Any]":
    """The fields of one of the gateway's own batches. Records stay packed."""
    keyed = cbor.decode(payload, len(payload))
    return {name: keyed[key] for key, name in enumerate(_FIELDS) if key in keyed}
