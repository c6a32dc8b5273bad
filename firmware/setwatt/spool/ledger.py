"""The account of a gateway's batches: their numbers, and what the ISO has yet to confirm or learn.

    oldest_held <= first_unreceipted <= next_sequence

Numbers run on from one chain into the next, so these three order everything in the spool.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_CHAINS = 16
MAX_HANDOVERS = 4

_STORED = (
    "chains",
    "next_sequence",
    "previous",
    "oldest_held",
    "first_unreceipted",
    "losses",
    "handovers",
    "reissue",
)
# A loss is the specification's six items, then the first batch to carry it, or None.
FIRST, LAST, _CARRIED_FROM = 1, 2, 6


class Ledger:
    def __init__(self) -> None:
        self.chains: "list[list[Any]]" = []  # [id, first sequence], the present one last
        self.next_sequence = 0
        self.previous: "bytes | None" = None
        self.oldest_held = 0
        self.first_unreceipted = 0
        self.losses: "list[list[Any]]" = []
        self.handovers: "list[list[Any]]" = []  # [sequence, message]
        self.reissue = [0, 0]  # the numbers, end excluded, whose content awaits a new batch

    def restore(self, stored: "dict[str, Any]") -> None:
        for name in _STORED:
            setattr(self, name, stored.get(name, getattr(self, name)))

    def stored(self) -> "dict[str, Any]":
        return {name: getattr(self, name) for name in _STORED}

    @property
    def is_reissuing(self) -> bool:
        return self.reissue[0] < self.reissue[1]

    def numbers_of(self, chain: bytes) -> "tuple[int, int] | None":
        """The chain's first number, and the one after its last."""
        ends = [start for _, start in self.chains[1:]] + [self.next_sequence]
        for (known, start), end in zip(self.chains, ends):
            if known == chain:
                return start, end
        return None

    def header(self) -> "dict[str, Any]":
        """The next batch's fields. From now on, its losses count as carried."""
        for loss in self.losses:
            if loss[_CARRIED_FROM] is None:
                loss[_CARRIED_FROM] = self.next_sequence
        return {
            "chain": self.chains[-1][0],
            "chain_start": self.chains[-1][1],
            "sequence": self.next_sequence,
            "previous": self.previous,
            "oldest_held": self.oldest_held,
            "first_unreceipted": self.first_unreceipted,
            "losses": [loss[:_CARRIED_FROM] for loss in self.losses],
            "earlier_chains": [
                chain[0]
                for chain, following in zip(self.chains, self.chains[1:])
                if following[1] > self.first_unreceipted
            ],
            "handovers": [message for _, message in self.handovers],
        }

    def advance(self, digest: bytes, handover: "bytes | None") -> None:
        if handover:
            self.handovers = self.handovers + [[self.next_sequence, handover]]
        self.previous = digest
        self.next_sequence += 1

    def release(self, through: int) -> None:
        """The ISO has batch `through`, and thus every report that the batch carried."""
        self.first_unreceipted = max(self.first_unreceipted, through + 1)
        self.pass_losses()
        self.losses = [
            loss
            for loss in self.losses
            if loss[_CARRIED_FROM] is None or loss[_CARRIED_FROM] > through
        ]
        self.handovers = [handover for handover in self.handovers if handover[0] > through]

    def rewind(self, sequence: int) -> None:
        self.first_unreceipted = min(self.first_unreceipted, max(sequence, self.oldest_held))
        self.pass_losses()

    def pass_losses(self) -> None:
        """No receipt is awaited for a lost batch."""
        for loss in self.losses:
            if loss[FIRST] <= self.first_unreceipted <= loss[LAST]:
                self.first_unreceipted = loss[LAST] + 1
