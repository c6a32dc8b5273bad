"""Raises an alarm when batches reach the broker, but are never released."""

from setwatt.journal import Journal

_ALARM_AFTER_MS = 120_000  # ingest may restart without one


class ReceiptWatch:
    """Follows the oldest batch that is out, across connections."""

    def __init__(self, journal: Journal, broker_releases: bool) -> None:
        self._journal = journal
        self._broker_releases = broker_releases
        self._sequence: "int | None" = None
        self._size = self._sent_ms = 0
        # Of the latest receipt since the last stall: None if none came, or why it was refused.
        self._refusal: "str | None" = None

    def note_sent(self, now_ms: int, sequence: int, size: int) -> None:
        if self._sequence is None:
            self._sequence, self._size, self._sent_ms = sequence, size, now_ms
            self._refusal = None

    def note_receipt(self, refusal: "str | None") -> None:
        self._refusal = refusal or ""

    def note_progress(self, first_unreceipted: int) -> None:
        if self._sequence is not None and first_unreceipted > self._sequence:
            self._sequence = None
            self._journal.clear("mqtt_no_receipt")

    def note_stall(self, now_ms: int) -> str:
        """Returns the likely cause."""
        cause = self._cause()
        if self._sequence is not None and now_ms - self._sent_ms >= _ALARM_AFTER_MS:
            detail = "batch %d (%d bytes) waits: %s" % (self._sequence, self._size, cause)
            self._journal.alarm("mqtt_no_receipt", "", detail)
        self._refusal = None
        return cause

    def _cause(self) -> str:
        if self._broker_releases:
            return "the broker skips it; raise its size limit, or set max_publishes_per_second"
        if self._refusal:
            return "receipts are refused, as %s; check the .secret and both clocks" % self._refusal
        if self._refusal is not None:
            return (
                "ingest answers, but lacks it; raise the broker's size limit, or see ingest's log"
            )
        return (
            "no receipt; is ingest running, and `setwatt keys add` done? "
            "Check the certificate's name, the prefix, the broker's size limit and access rules"
        )
