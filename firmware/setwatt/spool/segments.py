"""Sealed batches on disk, in files that are named for their first number and dropped whole."""

from collections import namedtuple

from setwatt.platform import files, runtime
from setwatt.spool import frames
from setwatt.spool.frames import BLOCK_BYTES

SUFFIX = ".seg"
# Receipts are checked behind the link's reading, by up to its largest window.
_BOOKMARK_SPACING, _BOOKMARKS = 8, 10

# `chains` is the ledger's, so that the last batch can stand in for a damaged head file.
Stored = namedtuple("Stored", ("sequence", "from_s", "to_s", "chains", "message"))


def _blocks(size_bytes: int) -> int:
    return -(-size_bytes // BLOCK_BYTES) * BLOCK_BYTES


class Segments:
    def __init__(self, folder: str, segment_bytes: int) -> None:
        self._folder = folder
        self._segment_bytes = segment_bytes
        self.firsts: "list[int]" = []
        self.sizes: "list[int]" = []
        self.used_bytes = 0
        # Where the next batch goes in the newest file. 0 starts a new one: MicroPython cannot cut
        # a file short, so one whose end is in doubt is never added to.
        self.tail_bytes = 0
        self.committed_end = 0  # the first number that the head file does not count
        self.obsolete: "list[str]" = []
        # (first of the segment, a sequence, its offset): where a read may go on from.
        self._after_last_read = (0, 0, 0)
        self._bookmarks: "list[tuple[int, int, int]]" = []

    def path(self, first: int) -> str:
        return "%s/%012d%s" % (self._folder, first, SUFFIX)

    def roll_back(self) -> None:
        """Disown what was written but not committed."""
        self.tail_bytes = 0
        while self.firsts and self.firsts[-1] >= self.committed_end:
            self.disown(-1)

    @property
    def end_of_oldest(self) -> int:
        """The number after the oldest segment's last; 0 if there is no segment."""
        return (self.firsts[1:2] or [self.committed_end])[0] if self.firsts else 0

    def disown(self, index: int) -> None:
        """Stop reading a segment. Its file stays until `sweep`."""
        self.obsolete.append(self.path(self.firsts.pop(index)))
        self.used_bytes -= _blocks(self.sizes.pop(index))
        self._after_last_read, self._bookmarks = (0, 0, 0), []

    async def sweep(self) -> None:
        while self.obsolete:
            await runtime.off_loop(files.remove, self.obsolete[-1])
            self.obsolete.pop()

    async def append(self, stored: Stored) -> None:
        frame = frames.encode(list(stored))
        tail_bytes, self.tail_bytes = self.tail_bytes, 0
        if tail_bytes and tail_bytes + len(frame) <= self._segment_bytes:
            await runtime.off_loop(files.append, self.path(self.firsts[-1]), frame)
            self.used_bytes += _blocks(tail_bytes + len(frame)) - _blocks(tail_bytes)
            self.sizes[-1] += len(frame)
        else:
            path = self.path(stored.sequence)
            self.obsolete = [other for other in self.obsolete if other != path]
            await runtime.off_loop(files.replace, path, frame)
            self.register(stored.sequence, len(frame))
        self.tail_bytes = self.sizes[-1]

    def register(self, first: int, size_bytes: int) -> None:
        self.firsts.append(first)
        self.sizes.append(size_bytes)
        self.used_bytes += _blocks(size_bytes)

    async def find(self, sequence: int, end: int) -> "Stored | None":
        """The first readable batch from `sequence` up to `end`, which is excluded."""
        while sequence < end:
            index = self._index_of(sequence)
            following = self.firsts[index + 1] if index + 1 < len(self.firsts) else end
            if index >= 0:
                stored = await self._find_in(self.firsts[index], sequence)
                # A number that belongs to the next file was written here but never committed.
                if stored and stored.sequence < min(following, end):
                    return stored
            sequence = following
        return None

    def _index_of(self, sequence: int) -> int:
        """Of the last segment that starts at or before `sequence`; -1 if none does."""
        low, high = 0, len(self.firsts)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.firsts[middle] <= sequence else (low, middle)
        return low - 1

    async def _find_in(self, first: int, sequence: int) -> "Stored | None":
        marks = self._bookmarks + [self._after_last_read, (first, first, 0)]
        offset = max(mark for mark in marks if mark[0] == first and mark[1] <= sequence)[2]
        while True:
            item, following = await runtime.off_loop(frames.read, self.path(first), offset)
            if item and item[0] % _BOOKMARK_SPACING == 0:
                mark = (first, item[0], offset)
                others = [other for other in self._bookmarks if other != mark]
                self._bookmarks = others[1 - _BOOKMARKS :] + [mark]
            if item and item[0] >= sequence:
                self._after_last_read = (first, item[0] + 1, following)
                return Stored(*item)
            if following == offset:
                return None
            offset = following
