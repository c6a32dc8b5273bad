"""The batch being filled. It is built from entries, which the head file keeps until it is sealed.

["unit", id, terms, running_since_s]     before the unit's first record in this batch
["record", id, fields, figures]          with further fields: their values here, their names above
["event", time_ms, name, unit, detail]
["dropped", count of events]
"""

import asyncio

from setwatt.codec import cbor
from setwatt.telemetry import batch, columns
from setwatt.telemetry.record import CLOCK_STEPPED, RECORD_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.telemetry.record import Record


class _Part:
    def __init__(
        self, terms: "dict[str, Any]", running_since_s: int, further_names: "Any" = ()
    ) -> None:
        self.terms = terms
        self.running_since_s = running_since_s
        self.records: "list[Any]" = []
        self.figures: "list[Any]" = []
        self.further_names = further_names
        self.further: "list[Any]" = []


class OpenBatch:
    def __init__(self) -> None:
        self.parts: "dict[str, _Part]" = {}
        self.events: "list[Any]" = []
        self.events_dropped = 0
        # At least what the entries take in the head file, and what they will take in the batch.
        self.size_bytes = 0
        self.from_s: "int | None" = None
        self.to_s: "int | None" = None

    def add(self, entry: "list[Any]", stored_bytes: int) -> None:
        kind = entry[0]
        self.size_bytes += stored_bytes
        if kind == "unit":
            self.parts[entry[1]] = _Part(*entry[2:5])
        elif kind == "event":
            self.events.append(entry[1:])
        elif kind == "dropped":
            self.events_dropped += entry[1]
        elif entry[1] in self.parts:  # the unit's entry is absent only from a damaged file
            self._add_record(self.parts[entry[1]], entry[2], entry[3])
            packed_bytes = columns.MAX_RECORD_BYTES
            if len(entry) > 4:
                self.parts[entry[1]].further.append(entry[4])
                packed_bytes += columns.MAX_FIELD_BYTES * len(entry[4])
            self.size_bytes += max(0, packed_bytes - stored_bytes)
            self.size_bytes += len(cbor.encode(entry[3])) if entry[3] else 0

    def _add_record(self, part: _Part, record: "Any", figures: "list[Any]") -> None:
        part.records.append(record)
        part.figures.extend(figures)
        if self.from_s is None:
            self.from_s = record[0]
        self.to_s = record[0] + RECORD_SECONDS

    def takes(self, unit_id: str, record: "Record", batch_seconds: int) -> bool:
        """Whether a record belongs here: in the same period, in order, and on the same clock."""
        if self.to_s is None:
            return True
        if record.quality & CLOCK_STEPPED and unit_id in self.parts:
            return False
        last_s = self.to_s - RECORD_SECONDS
        in_period = record.time_s // batch_seconds == last_s // batch_seconds
        return bool(in_period and record.time_s >= last_s)

    async def content(self) -> "dict[str, Any]":
        """The batch's own fields."""
        units = []
        for unit_id, part in sorted(self.parts.items()):
            if part.records:
                await asyncio.sleep(0)
                units.append(
                    batch.unit_part(
                        unit_id,
                        part.terms,
                        part.running_since_s,
                        part.records,
                        part.figures,
                        part.further_names,
                        part.further,
                    )
                )
        events = []
        for event in self.events:
            await asyncio.sleep(0)
            events.append(cbor.Encoded(cbor.encode(event)))
        return {"units": units, "events": events, "events_dropped": self.events_dropped}
