"""Decides which batch to publish next.

Batches go in order, at most `window` of them beyond the last receipt. If the receipts stop, the
window is sent again, each time after a longer wait. After such a stall, and after connecting, the
newest batch goes first: it says what the gateway no longer holds, without which ingest would wait
for ever at a gap.
"""

FIRST_PATIENCE_MS = 5000
LONGEST_PATIENCE_MS = 60_000


class Delivery:
    def __init__(self, window: int) -> None:
        self.stalls = 0
        self._window = window
        self._in_flight: "list[int]" = []
        self._acknowledged: "set[int]" = set()
        self._cursor = 0
        self._newest_is_due = True
        self._patience_ms = FIRST_PATIENCE_MS
        self._progress_ms = 0

    def wanted(self, now_ms: int, first_unreceipted: int, next_sequence: int) -> "int | None":
        """The sequence number to publish now, if any. Call `sent` with the one that went."""
        self._follow_receipts(now_ms, first_unreceipted)
        self._cursor = max(self._cursor, first_unreceipted)
        if self._newest_is_due:
            if next_sequence - self._cursor > self._window:
                return next_sequence - 1
            self._newest_is_due = False
        if len(self._in_flight) < self._window and self._cursor < next_sequence:
            return self._cursor
        return None

    def sent(self, now_ms: int, sequence: int) -> bool:
        """Whether the batch went in its turn, so that none before it remains unsent."""
        if self._newest_is_due:
            self._newest_is_due = False
            return False
        if not self._in_flight:
            self._progress_ms = now_ms
        self._in_flight.append(sequence)
        self._cursor = sequence + 1
        return True

    def acknowledge(self, sequence: int) -> "int | None":
        """The broker has taken this batch. Returns the last of those that it has taken with none
        left out before them: a broker that throttles skips some."""
        self._acknowledged.add(sequence)
        self._acknowledged.intersection_update(self._in_flight)
        through = None
        for each in self._in_flight:
            if each not in self._acknowledged:
                break
            through = each
        return through

    def is_waiting(self) -> bool:
        return bool(self._in_flight)

    def rewind(self, sequence: int) -> None:
        self._in_flight.clear()
        self._acknowledged.clear()
        self._cursor = sequence
        self._newest_is_due = True

    def _follow_receipts(self, now_ms: int, first_unreceipted: int) -> None:
        if not self._in_flight:
            return
        if self._in_flight[0] < first_unreceipted:
            self._in_flight = [each for each in self._in_flight if each >= first_unreceipted]
            self._progress_ms = now_ms
            self._patience_ms = FIRST_PATIENCE_MS
        elif now_ms - self._progress_ms >= self._patience_ms:
            self.stalls += 1
            self._patience_ms = min(2 * self._patience_ms, LONGEST_PATIENCE_MS)
            self.rewind(first_unreceipted)
