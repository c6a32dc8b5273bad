"""The line items that an owner must ask for, which both of NYISO's rule sets share."""

from decimal import Decimal

from setwatt_host.errors import InputError
from setwatt_host.markets.combining import known_sum
from setwatt_host.markets.grid import HOUR_S
from setwatt_host.markets.ledger import Ledger, Working, product
from setwatt_host.markets.money import ONE, ZERO, quantity
from setwatt_host.markets.nyiso.energy import Undergeneration, revenue_adjustment, settled_output
from setwatt_host.markets.prices import Quote
from setwatt_host.markets.results import Remark

TOLERANCE_SHARE = Decimal("0.01")
_NO_TOLERANCE = (
    "With no --high-mw, the performance charge while not regulating has no tolerance. It is 1 % of "
    "the unit's capacity."
)


class PerformanceCharge:
    """MW of error × real-time price × hours (Rate Schedule 3, 15.3.8; manual, 4.11.2).

    While regulating the error is AAUCE; otherwise it is the distance from the RTD base point.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._options, self._notes = ledger.options, ledger.notes

    def enter(self, working: Working) -> None:
        hours = _regulating_hours(working)
        aauce_mw = working.details["aauce_mw"] = working.figure("aauce_mw")
        if hours and aauce_mw is None:
            # No scan counts in a pickup; otherwise the readings were too few.
            if working.figure("pickup_share") == 1:
                hours = ZERO
            else:
                working.remarks.append(Remark.NO_SCORE)
        errors_mwh = product(hours, aauce_mw), self._not_regulating_mwh(working)
        error_mwh = None if None in errors_mwh else known_sum(errors_mwh)
        charge = product(error_mwh, working.prices["real_time"], Decimal(-1))
        working.enter({"performance_charge": charge}, {"performance_charge": ZERO})

    def _not_regulating_mwh(self, working: Working) -> Decimal | None:
        if not (hours := product(working.figure("apart_share"), working.hours)):
            return hours
        if (error_mw := working.figure("deviation_mw")) is None:
            working.remarks.append(Remark.NO_INPUT)
            return None
        options = self._options
        if options.high_mw is None and error_mw and _NO_TOLERANCE not in self._notes:
            self._notes.append(_NO_TOLERANCE)
        index = ONE if options.fleet_index is None else options.fleet_index
        tolerance_mw = abs(quantity(options.high_mw or 0)) * TOLERANCE_SHARE * index**2
        if error_mw < tolerance_mw:
            return ZERO
        return (error_mw - tolerance_mw if options.excess_only else error_mw) * hours


class UndergenerationCharge:
    def __init__(self, ledger: Ledger) -> None:
        options = ledger.options
        if options.performance_charge:
            raise InputError(
                "NYISO suspends the undergeneration charge while the performance charge is in "
                "force. Give only one of --undergeneration and --performance-charge."
            )
        if options.high_mw is None:
            raise InputError("--undergeneration needs the upper operating limit. Add --high-mw.")
        ledger.notes.append("How the undergeneration tolerance's parts combine is reconstructed.")
        self._undergeneration = Undergeneration(quantity(options.high_mw))

    def enter(self, working: Working) -> None:
        measured = working.measured
        rtd_mw, actual_mw = working.figure("rtd_mw"), working.figure("actual_mw")
        difference_mw: Decimal | None = ZERO
        if measured.mw != 0:
            self._undergeneration.restart()
        elif rtd_mw is None or actual_mw is None:
            self._undergeneration.restart()
            difference_mw = None
            working.remarks.append(Remark.NO_INPUT)
        else:
            seconds = measured.end_s - measured.start_s
            difference_mw = self._undergeneration.difference_mw(rtd_mw, actual_mw, seconds)
        charge = product(difference_mw, working.prices["real_time"], -working.hours)
        working.enter({"undergeneration_charge": charge})


class Energy:
    """The energy of the time on regulation, and with a bid curve RRAP and RRAC."""

    def __init__(self, ledger: Ledger) -> None:
        quote = Quote.REAL_TIME_ENERGY
        if not ledger.prices[quote] and ledger.prices[Quote.DAY_AHEAD_ENERGY]:
            quote = Quote.DAY_AHEAD_ENERGY
            ledger.notes.append(
                "The energy prices are hourly. NYISO settles this energy at the real-time LBMP: "
                "if these are day-ahead prices, the energy items are an estimate."
            )
        self._lbmp = ledger.prices.require(quote, *ledger.span)
        self._storage = ledger.options.storage
        self._bids = None if self._storage else ledger.options.bids
        if ledger.options.bids and self._storage:
            ledger.notes.append("Storage has no RRAP or RRAC, so the bids are not used.")
        if self._bids and not self._bids.has_references:
            ledger.notes.append("A bid with no reference_price is not held to the $100 bounds.")

    def enter(self, working: Working) -> None:
        start_s, end_s = working.measured.start_s, working.measured.end_s
        actual_mw, agc_mw = working.figure("actual_mw"), working.figure("agc_mw")
        if self._storage:
            start_s -= start_s % HOUR_S
            end_s = start_s + HOUR_S
        lbmp = working.prices["lbmp"] = self._lbmp.mean(start_s, end_s)
        output_mw = None
        if actual_mw is not None and agc_mw is not None:
            output_mw = actual_mw if self._storage else settled_output(actual_mw, agc_mw)
        # In a pickup no regulation is bought: all the output is paid, and nothing is adjusted.
        called_hours = product(working.figure("called_share"), working.hours) or ZERO
        all_hours = _regulating_hours(working)
        hours = None if all_hours is None else all_hours - called_hours
        if called_hours and all_hours and hours is not None:
            called_mwh = called_hours * (working.figure("called_mw") or ZERO)
            output_mw = (hours * (output_mw or ZERO) + called_mwh) / all_hours
        working.details["energy_mw"] = output_mw
        working.enter({"energy": product(all_hours, output_mw, lbmp)})
        if self._bids:
            curve_rate = self._adjustment(working, lbmp) if hours else ZERO
            working.enter({"revenue_adjustment": product(hours, curve_rate)})

    def _adjustment(self, working: Working, lbmp: Decimal | None) -> Decimal | None:
        curve = self._bids.at(working.measured.start_s) if self._bids else None
        rtd_mw, agc_mw, actual_mw = map(working.figure, ("rtd_mw", "agc_mw", "actual_mw"))
        if lbmp is None:
            return None
        if curve is None or rtd_mw is None or agc_mw is None or actual_mw is None:
            working.remarks.append(Remark.NO_INPUT)
            return None
        rate = revenue_adjustment(curve, rtd_mw, agc_mw, actual_mw, lbmp)
        if rate is None:
            working.remarks.append(Remark.OFF_CURVE)
        return rate


def _regulating_hours(working: Working) -> Decimal | None:
    return product(working.figure("regulating_share"), working.hours)
