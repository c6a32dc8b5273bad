"""The points that are about the link itself: a heartbeat's echo, and who is in command."""


class LinkValues:
    """Stands for the unit at those points."""

    id = ""

    def __init__(self) -> None:
        self.values = {"standby_in_command": 0}
        self.value = self.standing = self.values.get

    def doubts(self, name: str) -> bool:
        return False

    def takes_effect(self, name: str) -> bool:
        return True

    def refusal(self, source: str, name: str, value: int) -> None:
        return None

    def order(self, source: str, orders: "dict[str, int]") -> None:
        self.values.update(orders)
