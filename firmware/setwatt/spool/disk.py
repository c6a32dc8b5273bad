"""Keeps batches until the ISO has them: "Spool" in docs/reference/formats.md.

Replacing the head file is the one commit point. A batch exists once the head counts it, and is sent
only then, so a power cut never brings round again a number that the ISO has seen.

Only `read` may run beside the task that writes.
"""

from setwatt.platform import files, runtime
from setwatt.spool import frames
from setwatt.spool.kept import Kept
from setwatt.spool.ledger import MAX_CHAINS, Ledger
from setwatt.spool.reports import Reports
from setwatt.spool.segments import Segments, Stored
from setwatt.spool.spans import Spans

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import Journal
    from setwatt.settings import GatewaySettings
    from setwatt.spool.fallback import Fallback

VERSION = 1
_KIB = 1024


class Spool:
    """Empty, until `recovery` has set it up."""

    def __init__(self, settings: "GatewaySettings", journal: "Journal") -> None:
        self.gateway_id = settings["id"]
        self.folder = settings["state"] + "/spool"
        self.head_path = self.folder + "/head"
        self.size_bytes = settings["spool_bytes"]
        # An open batch is sealed at this size, which leaves room under the limit for its reports.
        self.open_batch_bytes = min(24 * _KIB, self.size_bytes // 16)
        # The rest is for the head file, and for the batches that wait for old files to be removed.
        self._disk_bytes = self.size_bytes - 3 * self.open_batch_bytes - 4 * frames.BLOCK_BYTES
        self.segments = Segments(
            self.folder, min(max(8 * _KIB, self.size_bytes // 64), _KIB * _KIB)
        )
        self.ledger = Ledger()
        self.recorded = Spans([])
        self.kept = Kept()
        self.reports = Reports(self.ledger, journal)
        # False if the folder could not be read at start: nothing in it is then written or removed.
        self.usable = True
        self.writable = True
        # Whether a restart might go on with the present chain.
        self.chain_on_disk = False
        # Holds batches from a failed write until the next commit.
        self.fallback: "Fallback | None" = None
        self.newest: "Stored | None" = None
        self._journal = journal

    def start_chain(self, cause: str) -> None:
        ledger = self.ledger
        if ledger.chains and ledger.chains[-1][1] == ledger.next_sequence:
            ledger.chains.pop()  # it has no batch
        ledger.chains.append([files.random_bytes(8), ledger.next_sequence])
        if len(ledger.chains) > MAX_CHAINS:
            self._give_up_before(ledger.chains[1][1], (None, None))
            del ledger.chains[0]
        self.chain_on_disk = False
        self._journal.event("chain_started", "", "at %d: %s" % (ledger.next_sequence, cause))

    async def write_entries(self, data: bytes) -> None:
        if self.writable:
            try:
                await runtime.off_loop(files.append, self.head_path, data)
            except OSError as error:
                self.fail(files.reason(error))

    async def commit(self, ledger: Ledger, key: int, stored: "Stored | None" = None) -> bool:
        """Store the batch, and replace the head file, open batch and all. False if that failed."""
        if not self.writable:
            return False
        try:
            if not self.segments.tail_bytes:
                await runtime.off_loop(files.make_folder, self.folder)
            if stored:
                await self.segments.append(stored)
            self.chain_on_disk = True  # a write that fails may have landed all the same
            await runtime.off_loop(files.replace, self.head_path, self._checkpoint(ledger, key))
        except OSError as error:
            self.fail(files.reason(error))
            return False
        except MemoryError:
            self.segments.roll_back()  # or the next try would follow this batch, under its number
            raise
        self.segments.committed_end = ledger.next_sequence
        self.newest = stored or self.newest
        self.fallback = None
        self._journal.clear("spool_unwritable")
        try:
            await self.segments.sweep()
        except OSError as error:
            self.fail(files.reason(error))
        return True

    def _checkpoint(self, ledger: Ledger, key: int) -> bytes:
        checkpoint = ledger.stored()
        checkpoint["gateway"] = self.gateway_id
        checkpoint["key"] = key.to_bytes(32, "big")
        checkpoint["recorded"] = self.recorded.spans
        checkpoint["tail_bytes"] = self.segments.tail_bytes
        if self.kept.values:
            checkpoint["kept"] = self.kept.values
        return frames.encode(["checkpoint", VERSION, checkpoint])

    def fail(self, reason: str) -> None:
        from setwatt.spool.fallback import Fallback

        self.writable = False
        self.segments.roll_back()
        self.fallback = self.fallback or Fallback(self)
        self._journal.alarm(
            "spool_unwritable",
            "",
            "%s, so batches are held in memory, and a power cut loses those not sent; check %s"
            % (reason, self.folder),
        )

    async def make_room(self) -> None:
        """Before each batch: try a failed disk again, then drop the oldest of what does not fit."""
        if self.fallback:
            await self.fallback.make_room()
        segments = self.segments
        while self.writable and segments.used_bytes > self._disk_bytes and segments.firsts[1:]:
            await self.drop_oldest_segment()

    async def drop_oldest_segment(self) -> None:
        end = self.segments.end_of_oldest
        times_s: "tuple[int | None, int | None]" = (None, None)
        if self.ledger.first_unreceipted < end:
            from setwatt.spool.losses import times_between

            times_s = await times_between(self.segments, self.ledger.first_unreceipted, end)
        self._give_up_before(end, times_s)
        self.segments.disown(0)

    def _give_up_before(self, end: int, times_s: "tuple[int | None, int | None]") -> None:
        self.reports.lose(0, end - 1, "full", times_s)
        self.ledger.oldest_held = max(self.ledger.oldest_held, end)

    async def read(self, sequence: int) -> "Stored | None":
        """The first held batch from `sequence` on. Those missing before it are reported lost."""
        sequence, end = max(sequence, self.ledger.oldest_held), self.ledger.next_sequence
        if sequence >= end:
            return None
        if self.newest and self.newest.sequence == sequence:
            return self.newest
        in_memory = self.fallback.find(sequence) if self.fallback else None
        try:
            found = await self.segments.find(sequence, min(end, self.segments.committed_end))
        except OSError as error:
            detail = "%s; check %s" % (files.reason(error), self.folder)
            self._journal.alarm("spool_unreadable", "", detail)
            return None
        self._journal.clear("spool_unreadable")
        found = found or in_memory
        self.reports.lose(sequence, (found.sequence if found else end) - 1, "damaged")
        return found

    def occupancy(self) -> "tuple[int, int, int]":
        """The bytes that a backlog may take; then the bytes and the count of the batches held."""
        if self.fallback:
            return self.fallback.size_bytes, self.fallback.used_bytes, len(self.fallback.held)
        held = self.ledger.next_sequence - self.ledger.oldest_held
        return self._disk_bytes, self.segments.used_bytes, held
