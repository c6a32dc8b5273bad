"""Tells of lost and damaged data: in the ledger for the ISO, and as alarms for the plant."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.journal import Journal
    from setwatt.spool.ledger import Ledger


class Reports:
    def __init__(self, ledger: "Ledger", journal: "Journal") -> None:
        self._ledger = ledger
        self._journal = journal
        self._raised_at: "dict[str, int]" = {}

    def lose(
        self, first: int, last: int, reason: str, times_s: "tuple[Any, Any]" = (None, None)
    ) -> None:
        """These batches are gone. Those that were receipted are no loss."""
        first = max(first, self._ledger.first_unreceipted)
        if first > last:
            return
        from setwatt.spool import losses

        if not losses.enter(self._ledger, first, last, reason, times_s):
            return
        self.tell_loss(first, last, reason)
        if reason == "damaged":
            self.damage("batches %d to %d could not be read back" % (first, last))
        elif reason == "full":
            self.alarm(
                "spool_full", "the oldest batches are dropped unsent; check the broker and ingest"
            )

    def tell_loss(self, first: int, last: int, reason: str) -> None:
        self._journal.event("batches_lost", "", "%d to %d: %s" % (first, last, reason))

    def damage(self, what: str) -> None:
        self.alarm("spool_damaged", what + "; check or replace the disk")

    def alarm(self, name: str, detail: str) -> None:
        """For a fault that has no end of its own: it lasts until the ISO has a later batch."""
        self._journal.alarm(name, "", detail)
        self._raised_at[name] = self._ledger.next_sequence

    def clear_reported(self) -> None:
        for name, sequence in list(self._raised_at.items()) if self._raised_at else ():
            if self._ledger.first_unreceipted > sequence and not self._ledger.losses:
                del self._raised_at[name]
                self._journal.clear(name)
