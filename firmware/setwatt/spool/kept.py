"""Small values that outlast a restart by riding in the head file, which is written anyway."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Kept:
    """A key has a space in it, so that no release takes its entry for a unit's record."""

    def __init__(self) -> None:
        self.recovered: "dict[str, Any]" = {}
        self.values: "dict[str, Any]" = {}  # every checkpoint has them all
        self.unwritten: "dict[str, Any]" = {}  # these go with the next record

    def take(self, key: str) -> "Any":
        """What the last run kept, or None. What no part takes at start-up is not kept on."""
        if key in self.recovered:
            self.values[key] = self.recovered.pop(key)
        return self.values.get(key)

    def put(self, key: str, value: "Any", soon: bool = False) -> None:
        self.values[key] = value
        if soon or key in self.unwritten:
            self.unwritten[key] = value
