"""Moves entries from the intake into the open batch and its head file, and decides when to seal."""

import asyncio

from setwatt.codec import cbor
from setwatt.spool import frames
from setwatt.spool.open_batch import OpenBatch
from setwatt.telemetry.record import CLOCK_STEPPED, RECORD_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.platform.clock import Clock
    from setwatt.settings import Config
    from setwatt.spool.disk import Spool
    from setwatt.spool.intake import Intake
    from setwatt.spool.sealer import Sealer
    from setwatt.telemetry.record import Record


class Writer:
    def __init__(self, config: "Config", clock: "Clock", spool: "Spool", sealer: "Sealer") -> None:
        self._batch_seconds = config["gateway"]["batch_seconds"]
        self._units = {unit["id"]: unit for unit in config["units"]}
        self._running_since_s: "dict[str, int]" = {}
        self._clock = clock
        self._spool = spool
        self._sealer = sealer
        self._open = OpenBatch()
        self._opened_ms = 0
        self._unwritten = bytearray()

    async def begin(self, recovered: OpenBatch) -> None:
        """Seal what the last run left open, by itself: its terms and figures are that run's."""
        self._open = recovered
        await self.finish()

    async def finish(self) -> None:
        if self._open.size_bytes:
            await self._seal()
        else:
            await self._sealer.checkpoint()
            await self._sealer.follow_key_file()

    async def store(self, intake: "Intake") -> None:
        while entry := intake.take():
            if self._must_seal_before(entry):
                await self._write()
                await self._seal()
            self._add(entry)
            await asyncio.sleep(0)
        while self._spool.kept.unwritten:
            key, value = self._spool.kept.unwritten.popitem()
            self._add(["kept", key, value])
        await self._write()
        period_is_over = self._open.to_s and self._open.to_s % self._batch_seconds == 0
        age_s = (self._clock.now_ms() - self._opened_ms) // 1000
        is_overdue = self._open.size_bytes and age_s >= self._batch_seconds + RECORD_SECONDS
        if period_is_over or is_overdue:
            await self._seal()

    async def reissue(self) -> bool:
        """Sign one disowned batch afresh. False if none can be read just now."""
        from setwatt.spool.conflict import reissue

        stored = await self._spool.read(self._spool.ledger.reissue[0])
        if stored:
            if self._open.size_bytes:
                await self._seal()
            await reissue(stored, self._spool, self._sealer)
        return bool(stored)

    def _must_seal_before(self, entry: "list[Any]") -> bool:
        if entry[0] == "record" and not self._open.takes(entry[1], entry[2], self._batch_seconds):
            return True
        return self._open.size_bytes >= self._spool.open_batch_bytes

    def _add(self, entry: "list[Any]") -> None:
        if not self._open.size_bytes:
            self._opened_ms = self._clock.now_ms()
        if entry[0] == "event":
            entry[4] = cbor.well_formed(entry[4])  # or else no reader could decode the batch
        elif entry[0] == "record" and entry[1] not in self._open.parts:
            self._enter_unit(entry[1], entry[2])
        self._enter(entry)

    def _enter_unit(self, unit_id: str, record: "Record") -> None:
        # The figures start afresh after a clock step, as they do after a restart.
        if record.quality & CLOCK_STEPPED or unit_id not in self._running_since_s:
            self._running_since_s[unit_id] = record.time_s
        unit = self._units[unit_id]
        entry = ["unit", unit_id, unit["terms"], self._running_since_s[unit_id]]
        self._enter(entry + [unit["recorded"]] if unit.get("recorded") else entry)

    def _enter(self, entry: "list[Any]") -> None:
        frame = frames.encode(entry)
        self._unwritten.extend(frame)
        self._open.add(entry, len(frame))

    async def _write(self) -> None:
        if self._unwritten:
            data, self._unwritten = bytes(self._unwritten), bytearray()
            await self._spool.write_entries(data)

    async def _seal(self) -> None:
        await self._sealer.seal(await self._open.content(), self._open.from_s, self._open.to_s)
        self._open = OpenBatch()
        await self._sealer.follow_key_file()
