"""A unit's energy bid curve."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from setwatt_host.markets.money import ZERO
from setwatt_host.markets.required_cells import has_times, required_decimals
from setwatt_host.readers import EASTERN, TIME_COLUMNS, Column, FileOptions, read_table, read_times

_COLUMNS = [
    Column("up_to_mw", ("mw", "output", "quantity")),
    Column("price", ("bid", "bid price", "offer", "offer price")),
    Column("reference_price", ("reference", "reference bid"), required=False),
    *TIME_COLUMNS,
]


@dataclass(frozen=True, order=True)
class Block:
    """The $/MWh asked for output from the block below up to this MW."""

    up_to_mw: Decimal
    price: Decimal
    reference_price: Decimal | None = None


class BidCurve:
    """The first block reaches down without end. Above the last there is no bid."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = sorted(blocks)

    def integral(
        self, from_mw: Decimal, to_mw: Decimal, value: Callable[[Block], Decimal]
    ) -> Decimal | None:
        """Of a $/MWh over output; negative downwards. None if the curve does not reach."""
        low_mw, high_mw = sorted((from_mw, to_mw))
        if low_mw < high_mw > self.blocks[-1].up_to_mw:
            return None
        total = ZERO
        for block in self.blocks:
            top_mw = min(block.up_to_mw, high_mw)
            if top_mw > low_mw:
                total += (top_mw - low_mw) * value(block)
                low_mw = top_mw
        return total if from_mw <= to_mw else -total


class Bids:
    """Each curve holds from its time until the next one's."""

    def __init__(self, curves: Mapping[int, BidCurve], notes: Iterable[str] = ()) -> None:
        self._times_s = sorted(curves)
        self._curves = curves
        self.notes = tuple(notes)

    @property
    def has_references(self) -> bool:
        blocks = (block for curve in self._curves.values() for block in curve.blocks)
        return all(block.reference_price is not None for block in blocks)

    def at(self, time_s: int) -> BidCurve | None:
        index = bisect_right(self._times_s, time_s)
        return self._curves[self._times_s[index - 1]] if index else None


def read_bids(path: Path | str, options: FileOptions | None = None) -> Bids:
    table = read_table(path, _COLUMNS, options)
    times_s = read_times(table, EASTERN).time_s.tolist() if has_times(table) else [0] * len(table)
    references = (
        table.decimals("reference_price") if "reference_price" in table else [None] * len(table)
    )
    tops_mw, prices = (required_decimals(table, name) for name in ("up_to_mw", "price"))
    curves: dict[int, dict[Decimal, Block]] = defaultdict(dict)
    for row, time_s in enumerate(times_s):
        block = Block(tops_mw[row], prices[row], references[row])
        if curves[time_s].setdefault(block.up_to_mw, block) != block:
            raise table.error(row, "up_to_mw", "has two prices. Give each block one row")
    return Bids({t: BidCurve(blocks.values()) for t, blocks in curves.items()}, table.notes)
