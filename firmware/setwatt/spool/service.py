"""The telemetry task: records and events in, signed batches out, kept until they are receipted."""

import asyncio

from setwatt.platform import runtime
from setwatt.platform.borrowing import borrow
from setwatt.spool.disk import Spool
from setwatt.spool.intake import Intake
from setwatt.spool.keys import key_path, read_key, read_secret
from setwatt.spool.receipts import Receipts, open_receipt
from setwatt.spool.sealer import Sealer
from setwatt.spool.writer import Writer
from setwatt.telemetry.record import RECORD_SECONDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from setwatt.journal import Journal
    from setwatt.platform.clock import Clock
    from setwatt.settings import Config
    from setwatt.spool.open_batch import OpenBatch
    from setwatt.telemetry.record import Figure, Record

# Events do not wake the task: they go with the next record, which spares the flash a write each.
_IDLE_MS = 1000 * RECORD_SECONDS + 500
_RECOVERY = "setwatt.spool.recovery"
_FILLING_PERCENT = 80
# What a batch takes in the spool, until there are enough of them to tell.
_BATCH_BYTES, _RECORD_BYTES, _ENOUGH_BATCHES = 280, 14, 10


class Telemetry:
    def __init__(self, config: "Config", clock: "Clock", journal: "Journal") -> None:
        """Reads the keys and the spool. Nothing is written before `run` or `flush`."""
        settings = config["gateway"]
        key_in_file = read_key(key_path(settings))
        self.secret = read_secret(key_path(settings, ".secret"))
        # Called when there is something new to send, or room to send it.
        self.on_batch: "Callable[[], None]" = lambda: None
        self.on_record: "list[Callable[[str, Record], None]]" = []
        self.resend_from: "int | None" = None

        self._clock = clock
        self._journal = journal
        self._receipt_topic = "setwatt/%s/receipt" % settings["id"]
        self._batch_seconds = settings["batch_seconds"]
        self._unit_count = len(config["units"])
        self._intake = Intake(clock, journal)
        self._spool = Spool(settings, journal)
        recovered, key_in_use = borrow(_RECOVERY).recover(self._spool, journal)
        self._recovered: "OpenBatch | None" = recovered
        self._ledger = self._spool.ledger
        self.recorded = self._spool.recorded
        self.kept = self._spool.kept
        sealer = Sealer(settings, key_in_use or key_in_file, self._spool, clock, journal)
        self._writer = Writer(config, clock, self._spool, sealer)
        self._receipts = Receipts(self._spool, journal)
        self._wakeup = runtime.Wakeup()
        self._working = asyncio.Lock()
        self._worker: "asyncio.Task[None] | None" = None

    @property
    def first_unreceipted(self) -> int:
        return self._ledger.first_unreceipted

    @property
    def next_sequence(self) -> int:
        return self._ledger.next_sequence

    def add_record(
        self,
        unit_id: str,
        record: "Record",
        figures: "list[Figure]",
        further: "list[int | None] | None" = None,
    ) -> None:
        self.recorded.add(record.time_s)
        entry = ["record", unit_id, record, figures]
        self._intake.add_record(entry + [further] if further else entry)
        self.write_now()
        for listener in self.on_record:
            listener(unit_id, record)

    def write_now(self) -> None:
        self._wakeup.wake()

    def unsealed_records(self) -> "list[tuple[str, list[int]]]":
        """Until the first `flush`: each record that the last run left open, with its unit's id."""
        parts = self._recovered.parts if self._recovered else {}
        return [(unit_id, fields) for unit_id in parts for fields in parts[unit_id].records]

    async def read_batch(self, sequence: int) -> "tuple[int, bytes] | None":
        """The first held batch at or after `sequence`, with its number."""
        stored = await self._spool.read(sequence)
        return (stored.sequence, stored.message) if stored else None

    def accept_receipt(self, message: bytes) -> "str | None":
        """Why the receipt is refused, if it is. The next `flush` checks its hash, and releases."""
        try:
            receipt = open_receipt(self.secret, self._receipt_topic, message)
            resend_from = self._receipts.take(receipt, self._clock.utc_ms() // 1000)
        except ValueError as error:
            return str(error)
        if resend_from is not None:
            self.resend_from = self.first_unreceipted
            self.on_batch()
        self._wakeup.wake()
        return None

    def release_through(self, sequence: int) -> None:
        """Release on the broker's word alone."""
        self._ledger.release(min(sequence, self.next_sequence - 1))

    def status(self) -> "dict[str, int]":
        backlog = self.next_sequence - self.first_unreceipted
        room_s = max(0, self._capacity_batches() - backlog) * self._batch_seconds
        return {
            "next_sequence": self.next_sequence,
            "oldest_held": self._ledger.oldest_held,
            "first_unreceipted": self.first_unreceipted,
            "backlog_batches": backlog,
            "used_bytes": self._spool.segments.used_bytes,
            "size_bytes": self._spool.size_bytes,
            "hours_of_room": room_s // 3600,
        }

    async def run(self) -> None:
        # In a task of its own, so that stopping the gateway never abandons a commit halfway.
        failed = asyncio.Event()
        errors: "list[Exception]" = []
        self._worker = asyncio.create_task(self._work(failed, errors))
        try:
            await failed.wait()
        finally:
            self._worker = None
            self._wakeup.wake()
        raise errors[0]

    async def flush(self) -> None:
        """One turn of `run`: store what is queued, seal what is due, and act on receipts."""
        async with self._working:
            first, end = self.first_unreceipted, self.next_sequence
            if self._recovered:
                await self._writer.begin(self._recovered)
                self._recovered = None
            await self._writer.store(self._intake)
            if self._receipts.claims:
                await self._receipts.settle()
            if self._ledger.is_reissuing and await self._writer.reissue():
                self._wakeup.wake()
            self._spool.reports.clear_reported()
            if self.first_unreceipted != first or self.next_sequence != end:
                self._watch_backlog()
                self.on_batch()

    async def close(self) -> None:
        await self.flush()
        async with self._working:
            await self._writer.finish()

    async def _work(self, failed: asyncio.Event, errors: "list[Exception]") -> None:
        try:
            while self._worker:
                await self.flush()
                await self._wakeup.wait(_IDLE_MS)
        except Exception as error:
            errors.append(error)
            failed.set()

    def _capacity_batches(self) -> int:
        room_bytes, held_bytes, held_batches = self._spool.occupancy()
        if held_batches < _ENOUGH_BATCHES or not held_bytes:
            records = self._unit_count * self._batch_seconds // RECORD_SECONDS
            return room_bytes // (_BATCH_BYTES + _RECORD_BYTES * records)
        return room_bytes * held_batches // held_bytes

    def _watch_backlog(self) -> None:
        backlog = self.next_sequence - self.first_unreceipted
        percent = 100 * backlog // max(1, self._capacity_batches())
        if percent >= _FILLING_PERCENT:
            self._journal.alarm(
                "spool_filling",
                "",
                "unsent batches take %d %% of the spool; check the broker and ingest" % percent,
            )
        elif percent < _FILLING_PERCENT // 2:
            self._journal.clear("spool_filling")
