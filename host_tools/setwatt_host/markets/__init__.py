"""Scores and settlements under PJM's, NYISO's, ISO-NE's and ERCOT's rules. See settlement.md."""

from setwatt_host.markets.awards import read_awards
from setwatt_host.markets.bids import read_bids
from setwatt_host.markets.ercot.conditions import read_conditions
from setwatt_host.markets.nyiso.log import read_log
from setwatt_host.markets.options import Options
from setwatt_host.markets.price_files import read_prices
from setwatt_host.markets.prices import Prices
from setwatt_host.markets.results import Remark, ScoredInterval, Scores, SettledInterval, Settlement
from setwatt_host.markets.rule_sets import RULE_SETS, score, settle

__all__ = [
    "RULE_SETS",
    "Options",
    "Prices",
    "Remark",
    "ScoredInterval",
    "Scores",
    "SettledInterval",
    "Settlement",
    "read_awards",
    "read_bids",
    "read_conditions",
    "read_log",
    "read_prices",
    "score",
    "settle",
]
