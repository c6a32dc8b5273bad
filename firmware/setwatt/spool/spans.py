"""The stretches of UTC that have been recorded, so that no time is recorded twice.

A single "latest time" would not do: one wrong jump to 2099 would end recording for good.
"""

from setwatt.telemetry.record import RECORD_SECONDS

MAX_SPANS = 32
_LONGEST_FILLED_GAP_S = 86_400


class Spans:
    def __init__(self, spans: "list[list[int]]") -> None:
        # Each is [start_s, end_s), and the one that was added to last comes last.
        self.spans = spans

    @property
    def last_record_s(self) -> "int | None":
        return self.spans[-1][1] - RECORD_SECONDS if self.spans else None

    def end_of(self, time_s: int) -> "int | None":
        """Where the span that holds `time_s` ends; None if that time has not been recorded."""
        for start_s, end_s in self.spans:
            if start_s <= time_s < end_s:
                return end_s
        return None

    def add(self, time_s: int) -> None:
        if self.spans and self.spans[-1][1] == time_s:
            self.spans[-1][1] += RECORD_SECONDS
        elif self.end_of(time_s) is None:
            if len(self.spans) >= MAX_SPANS:
                self._make_room(time_s)
            self.spans.append([time_s, time_s + RECORD_SECONDS])

    def _make_room(self, now_s: int) -> None:
        """Fill the shortest gap. Filling a long one could stop recording, so then forget a span."""
        ordered = sorted(self.spans)
        gaps = [
            (after[0] - before[1], before, after)
            for before, after in zip(ordered, ordered[1:])
            if not before[1] <= now_s < after[0]
        ]
        gap_s, before, after = min(gaps)
        if gap_s <= _LONGEST_FILLED_GAP_S:
            after[0] = before[0]
            self.spans.remove(before)
        else:
            self.spans.remove(min(self.spans, key=lambda span: span[1] - span[0]))
