"""Reserve and max-gen pickups: the emergency rate, for ten minutes at most."""

from setwatt.journal import UnitJournal

FLAGS = ("reserve_pickup", "max_gen_pickup")
LONGEST_PICKUP_MS = 600_000


class Pickup:
    def __init__(self, journal: UnitJournal) -> None:
        self.active = False
        # The flags that are up, and when each was last sent.
        self.sent_ms: "dict[str, int]" = {}
        self.start_ms = 0
        self._journal = journal

    def order(self, now_ms: int, orders: "dict[str, int]") -> None:
        """A master that repeats a flag does not prolong a pickup. One that it left up lapses."""
        for name in FLAGS:
            if name not in orders:
                continue
            sent_ms = self.sent_ms.pop(name, now_ms - LONGEST_PICKUP_MS)
            if orders[name]:
                self.sent_ms[name] = now_ms
                if now_ms - sent_ms >= LONGEST_PICKUP_MS and not self.active:
                    self.active, self.start_ms = True, now_ms
                    self._journal.event("pickup_started", name)

    def ends(self, now_ms: int, agc_off: bool) -> bool:
        """Whether the pickup in force ends now."""
        if agc_off:
            why = "AGC is OFF"
        elif not self.sent_ms:
            why = "cancelled by the ISO"
        elif now_ms - self.start_ms >= LONGEST_PICKUP_MS:
            why = "ten minutes have passed"
        else:
            return False
        self.active = False
        self._journal.event("pickup_ended", why)
        return True
