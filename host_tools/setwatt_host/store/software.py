"""What a gateway runs, and whether that is a step back from what it ran before."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Software:
    version: str
    # The serial of the update in force. None is what was installed or flashed.
    bundle: int | None

    def __str__(self) -> str:
        bundle = "no bundle" if self.bundle is None else f"bundle {self.bundle}"
        return f"setwatt {self.version}, {bundle}"

    def is_behind(self, newest: "Software") -> bool:
        """A later bundle is the owner's word, whatever it holds. A later version with no bundle
        is a fresh install."""
        own, other = _numbers(self.version), _numbers(newest.version)
        if self.bundle is not None:
            return (self.bundle, own) < (newest.bundle or 0, other)
        return (own, 0) < (other, newest.bundle or 0)

    def or_newer(self, newest: "Software | None") -> "Software":
        return newest if newest and self.is_behind(newest) else self


def _numbers(version: str) -> list[int]:
    """1.2.0rc1 ranks with 1.2.0."""
    return [int(number) for number in re.findall(r"(?:^|(?<=\d\.))\d{1,9}", version)]
