"""Awards that vary by the hour and by product, and several services on one statement."""

from decimal import Decimal as D
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Remark, choosing, read_awards, settle
from setwatt_host.markets.awards import Product
from setwatt_host.markets.dates import Evidence, InForce
from setwatt_host.markets.grid import Bins
from setwatt_host.markets.ledger import Ledger, Working, product
from setwatt_host.markets.measure import Measure
from setwatt_host.markets.prices import PriceLayout, Step
from setwatt_host.readers import Column, write_trace
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, prices, table, trace, unix, wave

HEADING = "time,product,day_ahead_mw,real_time_mw"
PRICES = prices(day_ahead="12", real_time="6", rmccp="10", rmpcp="0")


def awarded(folder, *rows):
    return read_awards(table(folder, "awards.csv", HEADING, *(f"2025-01-06 {row}" for row in rows)))


def test_a_row_holds_until_its_products_next_and_the_last_to_the_end_of_its_hour(tmp_path):
    rows = "01:00,regulation,20,20", "02:00,Non-Synchronized,5,", "03:30,regulation,0,8"
    awards = awarded(tmp_path, *rows)

    def hours(series):
        return [series.mean(MIDNIGHT_S + 3600 * h, MIDNIGHT_S + 3600 * (h + 1)) for h in range(5)]

    assert hours(awards.real_time[Product.REGULATION]) == [None, 20, 20, 14, None]
    assert hours(awards.day_ahead[Product.NON_SYNCHRONIZED]) == [None, None, 5, None, None]
    assert hours(awards.real_time[Product.NON_SYNCHRONIZED]) == [None] * 5


def test_an_hour_ending_stamp_is_for_the_hour_before_it(tmp_path):
    path = table(tmp_path, "a.csv", "Date,Hour Ending,Product,DA MW", "2025-01-06,1,regulation,7")
    assert read_awards(path).day_ahead[Product.REGULATION].mean(MIDNIGHT_S, MIDNIGHT_S + 3600) == 7


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("01:00,regulaton,1,1", "line 3.*is no product"),
        ("01:00,regulation,-1,1", "line 3.*is not from 0"),
        ("01:00,regulation,1,20000", "line 3.*is not from 0"),
        ("00:00,regulation,2,1", "line 3.*differs from an earlier row"),
    ],
)
def test_a_bad_award_is_refused_with_its_line(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        awarded(tmp_path, "00:00,regulation,1,1", row)


def test_an_hour_without_a_day_ahead_award_is_unknown_and_not_zero(tmp_path):
    options = Options(response_rate=8, awards=awarded(tmp_path, "00:00,regulation,8,"))
    settlement = settle(trace(7200, 0), "nyiso-capacity", PRICES, options)
    assert settlement.total == 8 * 12 + 2 * 6
    assert {(i.amount, Remark.NO_AWARD in i.remarks) for i in settlement.intervals[12:]} == {
        (None, True)
    }


def test_the_real_time_award_is_the_assignment(tmp_path):
    awards = awarded(tmp_path, "00:00,regulation,,10", "01:00,regulation,,30", "01:00,spinning,1,1")
    source = trace(7200, wave, assigned_mw=np.nan)
    settlement = settle(source, "pjm", PRICES, Options(awards=awards))
    assert settlement.total == (10 + 30) * 10
    assert "pjm-2018 makes no use of the spinning awards." in settlement.notes


def test_two_day_ahead_quantities_are_refused(tmp_path):
    options = Options(8, day_ahead_mw=D(1), awards=awarded(tmp_path, "00:00,regulation,8,8"))
    with pytest.raises(InputError, match="Drop --day-ahead-mw"):
        settle(trace(300, 0), "nyiso-capacity", PRICES, options)


class Hours(Measure):
    interval_s, before_s, after_s, regulates = 3600, 0, 0, False

    def columns(self, trace, edges):
        ones = Bins.of(trace, edges).size * 0 + 1
        return dict.fromkeys(("score", "mileage", "mw", "coverage"), ones)


def standby_rates(rates, zone):
    yield "standby rates", [Step(0, 2**32, rates.decimals("standby_rate")[0])]


class Standby(Ledger):
    """A made-up second service, with a price table of its own, for each spinning MW and hour."""

    name, caveat, takes, measure = "nyiso-standby", "Made up.", (), Hours
    in_force = InForce(None, None, Evidence.SOURCE)
    products = (Product.SPINNING,)
    price_layouts = (PriceLayout([Column("standby_rate")], standby_rates),)

    def prepare(self):
        self.sold = self.options.awards.day_ahead[Product.SPINNING]

    def work(self, measured):
        working = Working(measured, None, {})
        sold_mw = self.sold.mean(measured.start_s, measured.end_s)
        working.enter(
            {"standby_payment": product(sold_mw, self.prices["standby rates"].mean(0, 1))}
        )
        return working


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Two hours of regulation at $60 each, and of standby at $10 and $30."""
    monkeypatch.setitem(choosing.CHOICES, Standby.name, [Standby])
    write_trace(trace(7200, 0), tmp_path / "t.csv")
    awarded(tmp_path, "00:00,spinning,5,", "01:00,spinning,15,")
    stamps = (f"2025-01-06 {m // 60}:{m % 60:02},6,0" for m in range(5, 125, 5))
    heading = "Time Stamp,NYCA Regulation Capacity,NYCA Regulation Movement"
    return (
        *(tmp_path / "t.csv", "--rules", "nyiso", "--rules", Standby.name, "--response-rate", 8),
        *("--prices", table(tmp_path, "standby.csv", "Standby Rate,Remark", "2,made up")),
        *(
            "--awards",
            tmp_path / "awards.csv",
            "--prices",
            table(tmp_path, "p.csv", heading, *stamps),
        ),
    )


def test_services_add_up_to_one_settlement(both):
    result = setwatt_json("settle", *both)
    assert result["rules_totals"] == {"nyiso-movement": "120.00", "nyiso-standby": "40.00"}
    assert [line["amount"] for line in result["intervals"]] == ["70.00", "90.00"]
    assert not any("no use" in note for note in result["notes"])
    assert "In all: $160.00." in setwatt("settle", *both).stdout
    assert "its own score" in setwatt("score", *both[:7], status=2).stderr


@pytest.mark.parametrize(
    ("lines", "compared"),
    [
        (["time,amount", "2025-01-06 00:00,70", "2025-01-06 01:00,85"], 2),
        (
            [
                "time,balancing_payment,standby_payment",
                "2025-01-06 00:00,60,10",
                "2025-01-06 01:00,60,25",
            ],
            4,
        ),
    ],
    ids=["a total", "a column each"],
)
def test_services_make_up_one_statement_and_one_page(both, tmp_path, lines, compared):
    stated = *both, "--statement", table(tmp_path, "s.csv", *lines)
    result = setwatt_json("reconcile", *stated, status=1)
    assert (result["compared"], result["our_total"], result["difference"]) == (
        compared,
        "160.00",
        "-5.00",
    )
    assert [found["start"][11:16] for found in result["differences"]] == ["01:00"]
    page = setwatt_json("report", *stated, "--out", tmp_path / "r.html")
    assert (page["total"], page["statement_difference"]) == ("160.00", "-5.00")


def test_a_rule_sets_zone_holds_for_the_selection_the_tables_and_the_page(
    both, tmp_path, monkeypatch
):
    monkeypatch.setattr(Standby, "zone", ZoneInfo("America/Chicago"))
    given = both[0], *both[3:], "--from", "2025-01-06 00:00"
    # The trace's second hour is the first of the Central day, and has the first award.
    (hour,) = setwatt_json("settle", *given)["intervals"]
    assert (hour["start"], hour["amount"]) == ("2025-01-06T00:00:00-06:00", "10.00")
    setwatt("report", *given, "--out", tmp_path / "r.html")
    assert "Times are US Central" in (tmp_path / "r.html").read_text()


def test_an_hourly_table_that_skips_hours_is_told_that_its_award_holds_through_them(tmp_path):
    rows = [f"{hour}:00,regulation,20,20" for hour in (6, 7, 8, 9, 17, 18)]
    (note,) = (note for note in awarded(tmp_path, *rows).notes if "holds" in note)
    assert "line 5" in note and "8 hours" in note and "row of 0" in note
    closed = awarded(tmp_path, *rows, "10:00,regulation,0,0")
    blocks = awarded(tmp_path, "06:00,regulation,20,20", "10:00,regulation,0,0")
    assert not any("holds" in note for note in (*closed.notes, *blocks.notes))


def test_rules_without_a_day_ahead_market_say_that_such_awards_are_unused(tmp_path):
    options = Options(awards=awarded(tmp_path, "00:00,regulation,20,"), response_rate=8)
    for rules, unused in (("pjm", True), ("nyiso-capacity", False)):
        notes = settle(trace(900, wave), rules, PRICES, options).notes
        assert any("day-ahead awards of regulation" in note for note in notes) == unused


@pytest.mark.parametrize(("product", "offset"), [("reg_up", "-06:00"), ("spinning", "-05:00")])
def test_a_time_with_no_zone_is_that_of_the_products_market(tmp_path, product, offset):
    file = table(
        tmp_path, "awards.csv", "time,product,day_ahead_mw", f"2026-01-06 09:00,{product},5"
    )
    [step] = read_awards(file).day_ahead[product].steps
    assert step.start_s == unix(f"2026-01-06T09:00{offset}")
