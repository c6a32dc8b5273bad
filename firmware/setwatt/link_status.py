"""What the console and the status topic show of a link."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class LinkStatus:
    def __init__(self, name: str, address: str) -> None:
        self.name = name
        self.address = address
        self.up = False
        self.last_error = ""
        self.counters: "dict[str, int]" = {}
        # Set while a technician runs `trace`. Links decode frames into words only then.
        self.tracer: "Callable[[str], None] | None" = None

    def count(self, counter: str, amount: int = 1) -> None:
        self.counters[counter] = self.counters.get(counter, 0) + amount

    def error(self, counter: str, reason: str) -> None:
        self.count(counter)
        self.last_error = reason
