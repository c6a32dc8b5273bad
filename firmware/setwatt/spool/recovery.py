"""Reads the spool back at start. It writes nothing, and does not stay in memory."""

from setwatt.codec import cose
from setwatt.codec.hashes import sha256
from setwatt.errors import StartupError
from setwatt.platform import files
from setwatt.spool import frames
from setwatt.spool.disk import VERSION
from setwatt.spool.open_batch import OpenBatch
from setwatt.spool.segments import SUFFIX, Stored
from setwatt.telemetry import batch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from setwatt.journal import Journal
    from setwatt.spool.disk import Spool
    from setwatt.spool.segments import Segments


class _Head:
    """What a head file holds. Raises OSError, or ValueError for a version that is not known."""

    def __init__(self, path: str) -> None:
        self.checkpoint: "dict[str, Any] | None" = None
        self.open_batch = OpenBatch()
        self.kept: "dict[str, Any]" = {}
        self.exists = files.exists(path)
        self.torn = False  # it ends in bytes that are no frame
        self.damaged = False  # it has such bytes before its end
        for item in _items(path) if self.exists else ():
            self.damaged = self.damaged or (self.torn and item is not None)
            self.torn = item is None
            if item and item[0] == "kept":
                self.kept[item[1]] = item[2]
            elif item and item[0] != "checkpoint":
                self.open_batch.add(item, 1)
            elif item and item[1] != VERSION:
                raise ValueError("it has format version %s, from a later setwatt" % item[1])
            elif item:
                self.checkpoint = item[2]
                self.kept = item[2].get("kept", {})


def recover(spool: "Spool", journal: "Journal") -> "tuple[OpenBatch, int | None]":
    """Set the spool up from its folder. Returns the batch that was open, and the key in use."""
    try:
        head = _Head(spool.head_path)
        _scan(spool.folder, spool.segments)
        checkpoint = head.checkpoint or _salvage(spool.segments)
    except (OSError, ValueError) as error:
        spool.usable = False
        spool.fail(files.reason(error) if isinstance(error, OSError) else str(error))
        spool.start_chain("the spool cannot be opened")
        return OpenBatch(), None
    if checkpoint.get("gateway", spool.gateway_id) != spool.gateway_id:
        raise StartupError(
            "%s holds the telemetry of gateway %s; give %s a state folder of its own"
            % (spool.folder, checkpoint["gateway"], spool.gateway_id)
        )
    _adopt(spool, checkpoint, head.open_batch)
    spool.kept.recovered = head.kept
    if not (head.exists or checkpoint):
        spool.start_chain("the spool is new")
    elif not head.checkpoint:
        spool.start_chain("the head file was damaged")
        spool.reports.damage("the spool's head is unreadable, so the last records may be lost")
    elif head.damaged:
        spool.reports.damage("records of the open batch could not be read back")
    elif head.torn:
        journal.event("write_torn", "", "the last write before this start is lost")
    key = checkpoint.get("key")
    return head.open_batch, int.from_bytes(key, "big") if key else None


def _adopt(spool: "Spool", checkpoint: "dict[str, Any]", open_batch: OpenBatch) -> None:
    ledger, segments = spool.ledger, spool.segments
    ledger.restore(checkpoint)
    spool.chain_on_disk = True
    spool.recorded.spans = checkpoint.get("recorded", [])
    parts = open_batch.parts.values()
    for time_s in sorted({record[0] for part in parts for record in part.records}):
        spool.recorded.add(time_s)
    # A power cut may have left files on either side of the numbers that the head gives.
    segments.committed_end = ledger.next_sequence
    segments.roll_back()
    while segments.firsts[1:] and segments.end_of_oldest <= ledger.oldest_held:
        segments.disown(0)
    if segments.sizes[-1:] == [checkpoint.get("tail_bytes")]:
        segments.tail_bytes = segments.sizes[-1]


def _scan(folder: str, segments: "Segments") -> None:
    for name in files.names(folder) if files.is_folder(folder) else ():
        path, number = folder + "/" + name, name.split(".")[0]
        if number.isdigit() and path == segments.path(int(number)):
            segments.register(int(number), files.size(path))
        elif name.endswith(SUFFIX + files.UNFINISHED):
            segments.obsolete.append(path)


def _items(path: str) -> "Iterator[list[Any] | None]":
    """Each item of a file, with None for bytes that are torn, damaged or unreadable for good."""
    offset = 0
    while True:
        item, following = frames.read(path, offset)
        if following == offset:
            return
        offset = following
        yield item


def _salvage(segments: "Segments") -> "dict[str, Any]":
    """What the last readable batch tells of a lost checkpoint."""
    for first in reversed(segments.firsts):
        last = None
        span: "list[int]" = []  # the last unbroken stretch of recorded time
        for item in _items(segments.path(first)):
            last = Stored(*item) if item else last
            if item and last and last.from_s is not None:
                span = [span[0] if span[1:] == [last.from_s] else last.from_s, last.to_s]
        if last:
            checkpoint = _checkpoint_after(last, segments.firsts[0])
            checkpoint["recorded"] = [span] if span else []
            return checkpoint
    return {}


def _checkpoint_after(last: Stored, oldest_file: int) -> "dict[str, Any]":
    payload = cose.sign1_payload(last.message)
    fields = batch.decode_payload(payload)
    handovers = fields.get("handovers", []) + ([last.message] if "next_key" in fields else [])
    return {
        "chains": last.chains,
        "next_sequence": last.sequence + 1,
        "previous": sha256(payload),
        "oldest_held": max(fields["oldest_held"], min(oldest_file, fields["first_unreceipted"])),
        "first_unreceipted": fields["first_unreceipted"],
        "losses": [loss + [None] for loss in fields.get("losses", ())],
        "handovers": [[last.sequence, message] for message in handovers],
    }
