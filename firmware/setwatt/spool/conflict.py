"""When a receipt does not match, what awaits one is signed afresh in a new chain."""

from setwatt.codec import cose
from setwatt.spool.disk import Spool
from setwatt.spool.sealer import Sealer
from setwatt.spool.segments import Stored
from setwatt.telemetry import batch


def leave_chain(spool: Spool) -> None:
    ledger = spool.ledger
    first = ledger.reissue[0] if ledger.is_reissuing else ledger.first_unreceipted
    ledger.reissue = [first, ledger.next_sequence]
    spool.reports.lose(0, ledger.next_sequence - 1, "conflict")
    spool.start_chain("a receipt does not match this chain")
    spool.reports.alarm(
        "chain_conflict",
        "the ISO disowns batches, so they are signed afresh; check for a revoked key, a state "
        "folder that is an old copy, or a second gateway that runs from a copy",
    )


async def reissue(stored: Stored, spool: Spool, sealer: Sealer) -> None:
    """`stored` is the first readable batch from the next that is to be signed afresh."""
    first, end = spool.ledger.reissue
    if stored.sequence > first:
        last = min(stored.sequence, end) - 1
        spool.reports.tell_loss(first, last, "gone before they were signed afresh")
    spool.ledger.reissue[0] = stored.sequence + 1
    if stored.sequence < end:
        fields = batch.decode_payload(cose.sign1_payload(stored.message))
        content = {name: fields.get(name) for name in ("units", "events", "events_dropped")}
        await sealer.seal(content, stored.from_s, stored.to_s)
