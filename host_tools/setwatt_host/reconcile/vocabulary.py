"""What statements call the figures of a settlement, and which dollars each figure scales."""

from decimal import Decimal
from typing import NamedTuple

from setwatt_host.markets import SettledInterval
from setwatt_host.markets.awards import RESERVES, Product


class Figure(NamedTuple):
    # What the owner is told differs.
    cause: str
    aliases: tuple[str, ...] = ()
    # The line items in proportion to it; none means all.
    scales: tuple[str, ...] = ()


AMOUNT_ALIASES = (
    *("total credit", "total regulation credit", "regulation credit", "net amount"),
    *("settlement amount", "total amount", "total", "credit", "payment", "dollars"),
)
ITEM_ALIASES = {
    "capability_credit": ("RMCCP credit", "regulation capability credit"),
    "performance_credit": ("RMPCP credit", "regulation performance credit"),
    "day_ahead_payment": ("DAM payment", "DA payment"),
    "balancing_payment": ("RT payment", "real time payment"),
    "capacity_credit": ("regulation capacity credit",),
    "service_credit": ("regulation service credit",),
    "make_whole_payment": ("regulation make whole cost payment", "make whole cost payment"),
    "up_reserve_charge": ("regulation up reserve charge",),
}
ERCOT_CODES = {
    "reg_up_day_ahead_payment": "PCRUAMT",
    "reg_down_day_ahead_payment": "PCRDAMT",
    "reg_up_imbalance_payment": "RTRUIMBAMT",
    "reg_down_imbalance_payment": "RTRDIMBAMT",
    "deviation_charge": "SPDAMT",
}
ITEM_ALIASES |= {name: (code,) for name, code in ERCOT_CODES.items()}
FIGURES = {
    "mw": Figure(
        "MW", ("regulation mw", "assigned mw", "reg mw", "regulation capacity mw", "capability mw")
    ),
    "score": Figure(
        "score", ("performance score", "regulation interval performance score", "k factor")
    ),
    "mileage": Figure(
        "mileage",
        ("service mw", "movement mw"),
        ("performance_credit", "movement_payment", "service_credit"),
    ),
    "mileage_ratio": Figure("mileage", (), ("performance_credit",)),
    "day_ahead_mw": Figure("MW", ("DA MW", "DAM MW"), ("day_ahead_payment",)),
    "minutes": Figure("MW", ("regulation minutes",)),
    "rmccp_price": Figure("price", ("RMCCP", "reg_ccp"), ("capability_credit",)),
    "rmpcp_price": Figure("price", ("RMPCP", "reg_pcp"), ("performance_credit",)),
    "real_time_price": Figure("price", ("RT price",), ("balancing_payment",)),
    "day_ahead_price": Figure("price", ("DA price", "DAM price"), ("day_ahead_payment",)),
    "movement_price": Figure("price", (), ("movement_payment",)),
    "lbmp_price": Figure("price", ("LBMP",), ("energy",)),
    "rcp_price": Figure("price", ("RCP", "regulation clearing price")),
    "capacity_price": Figure("price", ("RegCapacityClearingPrice",), ("capacity_credit",)),
    "service_price": Figure("price", ("RegServiceClearingPrice",), ("service_credit",)),
}
FIGURES |= {
    f"{product}_{market}_{name}": Figure(cause, (), (f"{product}_{item}_payment",))
    for product in RESERVES
    for market, item in (("day_ahead", "day_ahead"), ("real_time", "balancing"))
    for name, cause in (("mw", "MW"), ("price", "price"))
}
FIGURES |= {
    f"{product}_{market}_{name}": Figure(cause, (), (f"{product}_{item}_payment",))
    for product in (Product.REG_UP, Product.REG_DOWN)
    for market, item in (("day_ahead", "day_ahead"), ("real_time", "imbalance"))
    for name, cause in (("mw", "MW"), ("price", "price"))
}
FIGURES |= {
    "energy_price": Figure("price", ("RTSPP", "settlement point price"), ("deviation_charge",)),
    "asp_mw": Figure("set point", ("AASP",), ("deviation_charge",)),
    "atg_mw": Figure("output", (), ("deviation_charge",)),
}
FIGURES["scheduling_price"] = Figure("price", ("scheduling rate",), ("scheduling_charge",))
# These add up over intervals. The others are averaged.
SUMMED = ("mileage", "minutes")


def figures_of(interval: SettledInterval) -> dict[str, Decimal | None]:
    """Under the names that `settle --csv` gives them."""
    figures = {"mw": interval.mw, "score": interval.score, "mileage": interval.mileage}
    figures |= {f"{name}_price": price for name, price in interval.prices.items()}
    return {
        name: value for name, value in {**figures, **interval.details}.items() if name in FIGURES
    }
