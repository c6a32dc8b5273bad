"""Adjusted offers, rank, effective MW and clearing prices, as in PJM's market overview of 2015."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path

from setwatt_host.markets.money import NOTHING, ONE, ZERO, cents
from setwatt_host.markets.required_cells import distinct_names, required_decimals, required_flags
from setwatt_host.markets.results import Cleared
from setwatt_host.readers import Column, FileOptions, read_table

CAVEAT = "Offers are taken as given; the three pivotal supplier test is not applied."
_LEAST_FACTOR = Decimal("0.001")
_COLUMNS = [
    Column("resource", ("unit", "name")),
    Column("regulation_mw", ("mw", "reg mw")),
    Column("capability_offer", ("capability",)),
    Column("performance_offer", ("performance",)),
    Column("score", ("performance score", "historic performance score")),
    Column("mileage", ("historic mileage",)),
    Column("benefits_factor", required=False),
    Column("opportunity_cost", ("loc",), required=False),
    Column("real_time_opportunity_cost", required=False),
    Column("real_time_mileage", required=False),
    Column("self_scheduled", required=False),
]


@dataclass(frozen=True)
class AdjustedOffer:
    """In $/MWh of effective MW, each rounded to the cent as PJM prints them."""

    resource: str
    effective_mw: Decimal
    capability: Decimal
    performance: Decimal
    opportunity_cost: Decimal

    @property
    def rank(self) -> Decimal:
        return self.capability + self.performance + self.opportunity_cost


@dataclass(frozen=True)
class Offer:
    resource: str
    regulation_mw: Decimal
    capability_offer: Decimal
    performance_offer: Decimal
    score: Decimal
    mileage: Decimal
    benefits_factor: Decimal = ONE
    opportunity_cost: Decimal = ZERO
    """|LMP − the price at the regulation set point|."""
    self_scheduled: bool = False

    def adjusted(self) -> AdjustedOffer:
        worth = self.benefits_factor * self.score
        costs = self.capability_offer, self.performance_offer * self.mileage, self.opportunity_cost
        adjusted = (NOTHING if self.self_scheduled else cents(cost / worth) for cost in costs)
        return AdjustedOffer(self.resource, self.regulation_mw * worth, *adjusted)


@dataclass(frozen=True)
class Clearing:
    offers: Sequence[AdjustedOffer]
    """As they were priced, in the order in which they were taken."""
    cleared_mw: dict[str, Decimal]
    shortfall_mw: Decimal
    rmcp: Decimal
    rmpcp: Decimal

    @property
    def rmccp(self) -> Decimal:
        return self.rmcp - self.rmpcp


def clear(
    offers: Sequence[AdjustedOffer],
    requirement_mw: Decimal,
    real_time: Sequence[AdjustedOffer] | None = None,
) -> Clearing:
    """Assign by rank an hour ahead; price those assigned, at their `real_time` offers if given.

    Offers of equal rank are taken in the order given.
    """
    cleared_mw = {}
    for offer in sorted(offers, key=lambda offer: offer.rank):
        cleared_mw[offer.resource] = min(offer.effective_mw, requirement_mw)
        requirement_mw -= cleared_mw[offer.resource]
    by_name = {offer.resource: offer for offer in (*offers, *(real_time or ()))}
    priced = [by_name[resource] for resource in cleared_mw]
    assigned = [offer for offer in priced if cleared_mw[offer.resource]]
    return Clearing(
        priced,
        cleared_mw,
        requirement_mw,
        rmcp=max((offer.rank for offer in assigned), default=NOTHING),
        rmpcp=max((offer.performance for offer in assigned), default=NOTHING),
    )


def clear_file(path: Path, requirement_mw: Decimal, options: FileOptions) -> Cleared:
    table = read_table(path, _COLUMNS, options)

    def offers(mileage: str, opportunity_cost: str) -> list[AdjustedOffer]:
        rows = zip(
            distinct_names(table, "resource"),
            required_decimals(table, "regulation_mw", 0),
            required_decimals(table, "capability_offer", 0),
            required_decimals(table, "performance_offer", 0),
            required_decimals(table, "score", _LEAST_FACTOR, 1),
            required_decimals(table, mileage, 0),
            required_decimals(table, "benefits_factor", _LEAST_FACTOR, absent=ONE),
            required_decimals(table, opportunity_cost, 0, absent=ZERO),
            required_flags(table, "self_scheduled"),
            strict=True,
        )
        return [Offer(*row).adjusted() for row in rows]

    forecast = "mileage", "opportunity_cost"
    actual = (f"real_time_{name}" if f"real_time_{name}" in table else name for name in forecast)
    result = clear(offers(*forecast), requirement_mw, offers(*actual))
    taken = [
        asdict(offer) | {"rank": offer.rank, "cleared_mw": result.cleared_mw[offer.resource]}
        for offer in result.offers
    ]
    prices = {"rmcp": result.rmcp, "rmpcp": result.rmpcp, "rmccp": result.rmccp}
    return Cleared(CAVEAT, prices, result.shortfall_mw, taken, table.notes)
