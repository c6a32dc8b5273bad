"""While the disk cannot be written: holds batches in bounded memory, and keeps trying the disk."""

from setwatt.platform import files, runtime
from setwatt.spool.disk import Spool
from setwatt.spool.frames import BLOCK_BYTES
from setwatt.spool.segments import Stored


class Fallback:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        # In proportion to the spool, which is small where memory is.
        self.size_bytes = min(max(32 * 1024, spool.size_bytes // 256), 1024 * 1024)
        self.held: "list[Stored]" = []
        self.used_bytes = 0

    def hold(self, stored: Stored) -> None:
        self.held.append(stored)
        self.used_bytes += len(stored.message)

    def find(self, sequence: int) -> "Stored | None":
        """The first batch from `sequence` on."""
        index = max(0, sequence - self.held[0].sequence) if self.held else 0
        return self.held[index] if index < len(self.held) else None

    async def make_room(self) -> None:
        spool = self._spool
        while spool.usable and not spool.writable:
            try:
                await self._move_to_disk()
                spool.writable = True
            except OSError as error:
                spool.fail(files.reason(error))
                if not (files.is_full(error) and await self._shed_receipted()):
                    break
        while self.used_bytes > self.size_bytes and not spool.writable:
            self._drop_oldest()

    async def _move_to_disk(self) -> None:
        await self._spool.segments.sweep()
        # A failed commit costs a new chain, so a file that does not matter goes first.
        probe = self._spool.folder + "/probe"
        await runtime.off_loop(files.make_folder, self._spool.folder)
        await runtime.off_loop(files.replace, probe, bytes(2 * BLOCK_BYTES))
        await runtime.off_loop(files.remove, probe)
        for stored in self.held:
            await self._spool.segments.append(stored)

    async def _shed_receipted(self) -> bool:
        """On a full disk, give up some of what the ISO has. Returns whether there was any."""
        spool = self._spool
        if 0 < spool.segments.end_of_oldest <= spool.ledger.first_unreceipted:
            await spool.drop_oldest_segment()
            return True
        count = len(self.held)
        while self.held and self.held[0].sequence < spool.ledger.first_unreceipted:
            self._drop_oldest()
        return len(self.held) < count

    def _drop_oldest(self) -> None:
        oldest = self.held.pop(0)
        self.used_bytes -= len(oldest.message)
        times_s = (oldest.from_s, oldest.to_s)
        self._spool.reports.lose(oldest.sequence, oldest.sequence, "full", times_s)
        if oldest.sequence == self._spool.ledger.oldest_held:
            self._spool.ledger.oldest_held += 1
