"""NYISO's operating reserves: the payments, the limits, pickups and prices."""

import csv
from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Remark, read_bids, score, settle
from setwatt_host.markets.awards import Product
from setwatt_host.markets.clock import market_time
from setwatt_host.markets.nyiso.pickups import pickups
from setwatt_host.markets.nyiso.reserve_prices import Location, demand_price
from setwatt_host.markets.nyiso.voltage import lost_opportunity
from setwatt_host.readers import write_trace
from setwatt_host.trace_sources import between
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, table, trace, unix
from support.needs import shared
from support.nyiso import awards, known, levels, log, reserve_prices

RULES = "nyiso-reserves"
HOUR = trace(3600, 0, assigned_mw=0.0)
PRODUCTS = ("thirty_minute", "non_synchronized", "spinning")
NINE = [(location, product) for location in Location for product in PRODUCTS]


def test_a_schedule_cut_for_one_interval_is_bought_back_at_its_price(tmp_path):
    sold = awards(
        tmp_path, (0, "spinning", 20, 20), (600, "spinning", 20, 0), (900, "spinning", 20, 20)
    )
    result = settle(HOUR, RULES, reserve_prices(5, [7, 7, 120] + [7] * 9), Options(awards=sold))
    assert known(result) == {
        "spinning_day_ahead_payment": "100.00",
        "spinning_balancing_payment": "-200.00",
    }
    assert result.total == -100
    assert [interval.mw for interval in result.intervals[1:4]] == [20, 0, 20]
    assert "2005 draft" in result.caveat
    assert "no row for non_synchronized or thirty_minute" in " ".join(result.notes)


def test_the_payments_need_no_reading(tmp_path):
    options = Options(awards=awards(tmp_path, (0, "thirty_minute", 10, 16)))
    unread = trace(3600, 0, levels(0, (600, np.nan)))
    assert settle(unread, RULES, reserve_prices(5, 2), options).total == 50 + 12


@pytest.mark.parametrize(
    ("row", "real_time", "unknown", "remark"),
    [
        ((20, ""), 3, ["spinning_balancing_payment"], Remark.NO_AWARD),
        (
            ("", 20),
            3,
            ["spinning_day_ahead_payment", "spinning_balancing_payment"],
            Remark.NO_AWARD,
        ),
        ((20, 10), [None] + [3] * 11, ["spinning_balancing_payment"], Remark.NO_PRICE),
    ],
)
def test_what_is_missing_is_unknown(tmp_path, row, real_time, unknown, remark):
    options = Options(awards=awards(tmp_path, (0, "spinning", *row)))
    first = settle(HOUR, RULES, reserve_prices(6, real_time), options).intervals[0]
    assert [name for name, dollars in first.items.items() if dollars is None] == unknown
    assert remark in first.remarks


def test_there_is_nothing_to_settle_without_awards(tmp_path):
    for given in (None, awards(tmp_path, (0, "regulation", 5, 5))):
        with pytest.raises(InputError, match="Give --awards"):
            settle(HOUR, RULES, reserve_prices(5, 5), Options(awards=given))


@pytest.mark.parametrize(
    ("rows", "broken"),
    [
        ([("spinning", 20, 20), ("thirty_minute", 40, 60), ("energy", 70, 70)], None),
        ([("spinning", 20.1, 20)], "day-ahead spinning is over 10 minutes"),
        ([("spinning", 1, 1), ("thirty_minute", 41, 41)], "day-ahead thirty_minute is over 20"),
        ([("energy", 1, 1), ("thirty_minute", 0, 61)], "real-time thirty_minute is over 30"),
        ([("thirty_minute", 150, 150)], None),
        ([("non_synchronized", 150, 150)], None),
        ([("non_synchronized", 150, 151)], "real-time energy, regulation and reserves add up"),
        ([("spinning", 20, 0), ("regulation", 11, 0), ("energy", 120, 0)], "day-ahead energy,"),
        ([("non_synchronized", 5, 0), ("spinning", 5, 0)], "scheduled on line"),
        ([("non_synchronized", 5, 0), ("thirty_minute", 5, 0)], "both products"),
    ],
)
def test_awards_beyond_the_units_limits_head_the_result(tmp_path, rows, broken):
    sold = awards(tmp_path, *((0, *row) for row in rows))
    options = Options(awards=sold, emergency_rate=2, high_mw=150)
    result = settle(HOUR, RULES, reserve_prices(5, 5), options)
    assert [broken in warning for warning in result.warnings] == [True] * bool(broken)
    assert (Remark.OVER_LIMIT in result.intervals[0].remarks) == bool(broken)


def test_prices_that_do_not_cascade_are_doubted(tmp_path):
    headings = "10 Min Spinning Reserve,10 Min Non-Synchronous Reserve,30 Min Operating Reserve"
    file = table(tmp_path, "rt.csv", f"Time Stamp,{headings}", "01/06/2025 00:05:00,1,2,0")
    options = Options(awards=awards(tmp_path, (0, "spinning", 0, 12)))
    result = settle(HOUR, RULES, file, options)
    assert result.total == 1
    assert "lower real-time price than a slower one" in result.warnings[0]


def called(seconds, *calls, **others):
    """Each call is its start, its length, the MW asked and the MW given."""
    steps = [[], [], []]
    for start_s, length_s, asked_mw, given_mw in calls:
        steps[0] += [(start_s, asked_mw), (start_s + length_s, 0)]
        steps[1] += [(start_s + 60, given_mw), (start_s + 2700, 0)]
        steps[2] += [(start_s, 1), (start_s + length_s, 0)]
    signal, response, flag = (levels(0, *each) for each in steps)
    others = {"assigned_mw": 0.0} | others
    return trace(seconds, signal, response, pickup=lambda t: flag(t) == 1, **others)


@pytest.mark.parametrize(
    ("call", "requested_mw", "picked_up_mw"),
    [
        ((600, 600, 20, 15), 20, 15),
        ((600, 600, 20, 26), 20, 20),
        ((600, 600, 20, -4), 20, 0),
        ((600, 300, 20, 8), 10, 8),
        ((600, 900, 20, 15), 20, 15),
    ],
)
def test_a_pickup_is_the_rise_by_its_deadline(call, requested_mw, picked_up_mw):
    scored = [i for i in score(called(3600, call), RULES).intervals if i.score is not None]
    assert [(i.start_s - MIDNIGHT_S, i.score) for i in scored] == [
        (600, picked_up_mw / requested_mw)
    ]
    assert scored[0].details["requested_mw"] == requested_mw


@pytest.mark.parametrize(("gap_s", "is_scored"), [(590, False), (900, True), (1190, False)])
def test_only_a_gap_at_the_call_or_the_deadline_leaves_a_pickup_unscored(gap_s, is_scored):
    made = called(3600, (600, 600, 20, 15))
    hole = slice(gap_s // 2, gap_s // 2 + 10)
    made.actual_mw[hole], made.pickup[hole] = np.nan, False
    assert [p.is_scored for p in pickups(made, made.start_s, made.end_s)] == [is_scored]


def test_thirty_minute_reserve_alone_has_thirty_minutes(tmp_path):
    made = called(7200, (600, 600, 20, 15))
    made.actual_mw[1000:] = 118
    sold = awards(tmp_path, (0, "thirty_minute", 20, 20))
    [pickup] = pickups(made, made.start_s, made.end_s, sold)
    assert (pickup.deadline_s - pickup.call_s, pickup.picked_up_mw) == (1800, 18)


def test_the_energy_of_a_pickup_is_what_was_both_directed_and_given(tmp_path):
    sold = awards(tmp_path, (0, "spinning", 0, 0), (0, "energy", 103, ""))
    prices, options = reserve_prices(5, 5, real_time_energy=60), Options(awards=sold)
    for given_mw, dollars in ((15, 12 * 9), (26, 17 * 9)):
        result = settle(called(3600, (600, 600, 20, given_mw)), RULES, prices, options)
        # The first minute, at 100 MW, is 3 MW under the schedule.
        assert result.item_totals["reserve_energy_payment"] == dollars - 3
    regulating = called(3600, (600, 600, 20, 15), assigned_mw=5.0)
    result = settle(regulating, RULES, prices, options)
    assert result.total == 0
    assert "while regulating is under --rules nyiso" in " ".join(result.notes)


def test_a_pickup_in_kilowatts_is_not_priced(tmp_path):
    sold = awards(tmp_path, (0, "spinning", 0, 0), (0, "energy", 100, ""))
    made, prices = called(3600, (600, 600, 20, 15)), reserve_prices(5, 5, real_time_energy=60)
    made = replace(made, setpoint_mw=1000 * made.setpoint_mw, actual_mw=1000 * made.actual_mw)
    result = settle(made, RULES, prices, Options(awards=sold))
    assert (result.total, Remark.KILOWATTS in result.intervals[2].remarks) == (0, True)


def test_the_manuals_day_of_pickups(tmp_path):
    """The manual prints $468, having dropped hour 14's $208 against its own rule."""
    given_mw = {2: 8, 4: 6, 6: 4, 8: -100, 14: 0, 16: 8}
    paid = {2: 100, 4: 100, 6: 100, 8: 200, 14: 400, 16: 600}
    hourly = [paid.get(hour, 0) // 10 for hour in range(24)]
    day = called(86_400, *((hour * 3600, 600, 10, mw) for hour, mw in given_mw.items()))
    prices = reserve_prices(hourly, [price for price in hourly for _ in range(12)])
    sold = awards(tmp_path, (0, "spinning", 10, 10), (23 * 3600, "spinning", 10, 10))
    assert settle(day, RULES, prices, Options(awards=sold)).total == 1500

    options = Options(awards=sold, pickup_ratio=True, log=log(tmp_path, (8 * 3600, "trip", "", 60)))
    result = settle(day, RULES, prices, options)
    by_hour = defaultdict(Decimal)
    for interval in result.intervals:
        by_hour[(interval.start_s - MIDNIGHT_S) // 3600] += interval.amount
    assert result.intervals[0].score == Decimal("0.52")
    assert [by_hour[hour] for hour in paid] == [52, 52, 52, 0, 208, 312]
    assert (result.total, result.total - by_hour[14]) == (676, 468)
    last = between(day, MIDNIGHT_S + 16 * 3600, MIDNIGHT_S + 17 * 3600)
    assert settle(last, RULES, prices, options).total == 312


def test_the_older_penalties_charge_a_shortfall_and_leave_a_gap_unknown(tmp_path):
    options = Options(awards=awards(tmp_path, (0, "spinning", 20, 20)), pickup_ratio=True)
    prices, made = reserve_prices(5, 5, real_time_energy=60), called(3600, (600, 600, 20, 15))
    totals = known(settle(made, RULES, prices, options))
    assert (totals["pickup_ratio_charge"], totals["pickup_shortfall_charge"]) == (
        "-25.00",
        "-50.00",
    )
    assert settle(called(3600), RULES, prices, options).total == 100
    made.actual_mw[600] = np.nan
    assert known(settle(made, RULES, prices, options))["pickup_ratio_charge"] is None
    with pytest.raises(InputError, match="needs a pickup column"):
        settle(HOUR, RULES, prices, options)


def test_guarantees_are_taken_from_the_log(tmp_path):
    rows = (0, "cost_guarantee", 12.5), (900, "Margin assurance", 4), (7200, "cost_guarantee", 9)
    options = Options(awards=awards(tmp_path, (0, "spinning", 0, 0)), log=log(tmp_path, *rows))
    assert settle(HOUR, RULES, reserve_prices(5, 5), options).total == Decimal("16.50")


def cleared(folder, headings, cells, total_mw=1800, status=0):
    rows = (
        f"{where},{product},{cell}" for (where, product), cell in zip(NINE, cells, strict=False)
    )
    file = table(folder, "requirements.csv", f"location,product,{headings}", *rows)
    words = "clearing", file, "--rules", RULES, "--requirement-mw", total_mw
    return setwatt(*words, status=2).output if status else setwatt_json(*words)


def test_a_price_sums_the_shadow_prices_that_a_mw_relieves(tmp_path):
    prices = cleared(tmp_path, "shadow_price", range(1, 10))["prices"]
    assert list(map(float, prices.values())) == [1, 3, 6, 5, 12, 21, 12, 27, 45]
    assert prices["east_non_synchronized"] == "12.00"


def test_with_every_requirement_short_the_curves_set_the_prices(tmp_path):
    result = cleared(tmp_path, "scheduled_mw,target_mw", ["1400,", "1199,", "599,"] + ["10,20"] * 6)
    spinning = [price for name, price in result["prices"].items() if "spinning" in name]
    assert spinning == ["850.00", "1400.00", "1750.00"]
    assert [float(row["target_mw"]) for row in result["offers"][:3]] == [1800, 1200, 600]


@pytest.mark.parametrize(
    ("mw", "price"), [(1400, 200), (1401, 100), (1600, 100), (1601, 50), (1800, 50), (1801, 0)]
)
def test_the_states_thirty_minute_curve_has_three_steps(mw, price):
    assert demand_price((Location.STATE, Product.THIRTY_MINUTE), mw, 1800) == price


def test_a_curve_caps_its_shadow_price_and_an_exceeded_requirement_has_none(tmp_path):
    cells = ["70,1800,", "9,1201,", "900,,775", "40,,"] + ["0,,"] * 5
    result = cleared(tmp_path, "shadow_price,scheduled_mw,curve_price", cells)
    assert [float(row["shadow_price"]) for row in result["offers"][:4]] == [50, 0, 775, 25]
    assert len(result["notes"]) == 4


@pytest.mark.parametrize(
    ("cells", "words"),
    [([1] * 8, "no row for long_island spinning"), ([1] * 8 + [""], "needs a shadow_price")],
)
def test_a_missing_shadow_price_is_not_zero(tmp_path, cells, words):
    assert words in cleared(tmp_path, "shadow_price", cells, status=2)


# Attachment A: capacity, energy, spinning and 30-minute MW, and the hour's pay for reserves.
DISPATCH = {
    "Scarlet": (250, 250, 0, 0, 0),
    "Gray": (185, 185, 0, 0, 0),
    "White": (200, 200, 0, 0, 0),
    "Purple": (150, 115, 35, 0, 105),
    "Black": (100, 25, 75, 0, 225),
    "Tan": (75, 25, 40, 10, 120),
    "Yellow": (100, 0, 0, 100, 0),
    "Green": (50, 0, 0, 40, 0),
}


def test_the_manuals_worked_dispatch(tmp_path):
    """Energy clears at $27, and Purple, the cheapest unit that carries reserve, bid $24."""
    curve = read_bids(table(tmp_path, "bids.csv", "mw,price", "150,24")).at(0)
    margin = lost_opportunity(curve, Decimal(150), Decimal(115), Decimal(27)) / 35
    _, _, spinning_mw, slower_mw, _ = map(sum, zip(*DISPATCH.values(), strict=True))
    cells = [f"0,{spinning_mw + slower_mw},", "0,,", f"{margin},{spinning_mw},150"] + ["0,,"] * 6
    result = cleared(tmp_path, "shadow_price,scheduled_mw,target_mw", cells, total_mw=300)
    west = [result["prices"][f"west_{product}"] for product in PRODUCTS]
    assert (west, float(result["shortfall_mw"])) == (["0.00", "0.00", "3.00"], 0)

    headings = f"Time Stamp,{','.join(HEADINGS[product] for product in PRODUCTS)}"
    files = [
        table(tmp_path, name, headings, *(f"01/06/2025 {t},{','.join(west)}" for t in times))
        for name, times in (
            ("damasp.csv", ("00:00", "01:00")),
            ("rtasp.csv", (f"{m // 60:02}:{m % 60:02}:00" for m in range(5, 65, 5))),
        )
    ]
    for unit, (high_mw, *sold_mw, dollars) in DISPATCH.items():
        sold = zip(("energy", "spinning", "thirty_minute"), sold_mw, strict=True)
        options = Options(awards=awards(tmp_path, *((0, p, mw, mw) for p, mw in sold)))
        paid = settle(HOUR, RULES, files, replace(options, high_mw=high_mw))
        assert (paid.total, paid.warnings) == (dollars, ()), unit


DAY = datetime(2024, 4, 13)
HEADINGS = {
    "spinning": "10 Min Spinning Reserve ($/MWHr)",
    "non_synchronized": "10 Min Non-Synchronous Reserve ($/MWHr)",
    "thirty_minute": "30 Min Operating Reserve ($/MWHr)",
}


def published(file, zone):
    with file.open() as lines:
        rows = [row for row in csv.DictReader(lines) if row["Name"] == zone]
    stamps = (datetime.strptime((r["Time Stamp"] + ":00")[:19], "%m/%d/%Y %H:%M:%S") for r in rows)
    return {
        int((stamp - DAY).total_seconds()): row for stamp, row in zip(stamps, rows, strict=True)
    }


@pytest.fixture(scope="module")
def real_day(tmp_path_factory):
    file = tmp_path_factory.mktemp("day") / "trace.csv"
    write_trace(trace(86_400, 0, start_s=unix("2024-04-13T00:00-04:00"), period_s=10), file)
    return file


@pytest.mark.parametrize(
    ("zone", "repriced"), [("CAPITL", False), ("WEST", False), ("N.Y.C.", True)]
)
def test_a_real_day_agrees_with_a_sum_of_the_published_rows(tmp_path, real_day, zone, repriced):
    ahead_file, now_file = (shared(f"data/nyiso/20240413{n}asp.csv") for n in ("dam", "rt"))
    if repriced:
        # The uneven intervals were published at $0, at which a wrong length would not show.
        text = now_file.read_text()
        for clock, price in (("13:06:38", 90), ("13:09:32", 250), ("13:10:00", 700)):
            start = f"{clock},EDT,N.Y.C.,61761,"
            text = text.replace(f"{start}0.00,0.00,0.00", f"{start}{price},{price - 5},{price / 2}")
        now_file = table(tmp_path, "rt.csv", text)
    ahead, now = published(ahead_file, zone), published(now_file, zone)
    rows, expected = [], []
    for number, (start_s, end_s) in enumerate(zip([0, *now], now, strict=False)):
        hour, hours, items = start_s // 3600, Fraction(end_s - start_s, 3600), {}
        for place, (product, heading) in enumerate(HEADINGS.items()):
            ahead_mw, now_mw = 5 + (hour + place) % 7, (5 * number + place) % 23
            rows.append(f"{DAY + timedelta(seconds=start_s)},{product},{ahead_mw},{now_mw}")
            ahead_price, now_price = (
                Fraction(r[heading]) for r in (ahead[hour * 3600], now[end_s])
            )
            items[f"{product}_day_ahead_payment"] = ahead_mw * ahead_price * hours
            items[f"{product}_balancing_payment"] = (now_mw - ahead_mw) * now_price * hours
        expected.append((hour, items))
    sold = table(tmp_path, "awards.csv", "time,product,day_ahead_mw,real_time_mw", *rows)
    files = "--prices", ahead_file, "--prices", now_file, "--awards", sold
    result = setwatt_json("settle", real_day, "--rules", RULES, *files, "--zone", zone)

    ends = [interval["end"][11:19] for interval in result["intervals"]]
    assert (len(ends), ends[156:160]) == (290, ["13:05:00", "13:06:38", "13:09:32", "13:10:00"])
    errors = defaultdict(Fraction)
    for interval, (hour, items) in zip(result["intervals"], expected, strict=True):
        for name, dollars in items.items():
            error = Fraction(interval["items"][name]) - dollars
            assert abs(error) <= Fraction(1, 100), (interval["end"], name)
            errors[hour, name] += error
    assert max(map(abs, errors.values())) <= Fraction(1, 200)
    assert bool(float(result["intervals"][157]["items"]["spinning_balancing_payment"])) == repriced


def test_regulation_and_reserves_are_reconciled_from_one_statement(tmp_path, real_day):
    sold = table(
        tmp_path,
        "awards.csv",
        "time,product,day_ahead_mw,real_time_mw",
        *(f"2024-04-13 18:00,{row}" for row in ("spinning,20,20", "regulation,10,10")),
    )
    statement = table(
        tmp_path,
        "statement.csv",
        "time,day_ahead_payment,spinning_day_ahead_payment,spinning_day_ahead_price",
        "2024-04-13 18:00,111.40,82.60,4.13",
    )
    words = ["reconcile", real_day, "--rules", "nyiso,nyiso-reserves", "--response-rate", 5]
    words += ["--from", "2024-04-13 18:00", "--to", "2024-04-13 19:00", "--statement", statement]
    for name in ("dam", "rt"):
        words += ["--prices", shared(f"data/nyiso/20240413{name}asp.csv")]
    words += ["--awards", sold]
    assert "Give --zone the unit's" in setwatt(*words, status=2).output
    assert setwatt_json(*words, "--zone", "WEST")["ok"]
    [found] = setwatt_json(*words, "--zone", "CAPITL", status=1)["differences"]
    assert (found["cause"], found["difference"]) == ("price", "-54.40")


def test_a_trace_that_cannot_show_pickups_has_no_known_energy(tmp_path):
    sold = awards(tmp_path, (0, "spinning", 5, 5), (0, "energy", 100, ""))
    result = settle(HOUR, RULES, reserve_prices(5, 5, real_time_energy=60), Options(awards=sold))
    assert result.item_totals["reserve_energy_payment"] is None
    assert "no pickup column" in " ".join(result.notes)


def test_quoted_files_give_reserves_by_zone_and_energy_by_generator(tmp_path):
    def quoted(name, *rows):
        return table(tmp_path, name, *('"' + '","'.join(row.split(",")) + '"' for row in rows))

    stamps = [f"01/06/2025 00:{minute:02}:00" for minute in range(5, 25, 5)]
    zones = (f"{stamp},{row}" for stamp in stamps for row in ("CAPITL,6,0,0", "WEST,1,0,0"))
    units = (f"{stamp},{row}" for stamp in stamps for row in ("MY UNIT,60", "OTHER,1"))
    files = [
        quoted("rtasp.csv", f"Time Stamp,Name,{','.join(HEADINGS.values())}", *zones),
        quoted("realtime_gen.csv", "Time Stamp,Name,LBMP ($/MWHr)", *units),
    ]
    sold = awards(tmp_path, (0, "spinning", 0, 10), (0, "energy", 100, ""))
    made, options = called(1200, (300, 600, 20, 20)), Options(awards=sold, zone="CAPITL, MY UNIT")
    assert list(known(settle(made, RULES, files, options)).values()) == ["0.00", "20.00", "180.00"]


@pytest.mark.parametrize(("midnight", "hours"), [("03-09T00:00-05", 23), ("11-02T00:00-04", 25)])
def test_both_days_of_the_clock_change_pay_each_of_their_hours(tmp_path, midnight, hours):
    start_s = unix(f"2025-{midnight}:00")

    def file(name, times_s, price):
        rows = (f"{market_time(start_s + t):%m/%d/%Y %H:%M:%S,%Z},{price},0,0" for t in times_s)
        return table(tmp_path, name, f"Time Stamp,Time Zone,{','.join(HEADINGS.values())}", *rows)

    files = [
        file("damasp.csv", range(0, hours * 3600, 3600), 5),
        file("rtasp.csv", range(300, hours * 3600 + 1, 300), 3),
    ]
    rows = ((start_s - MIDNIGHT_S + hour * 3600, "spinning", 10, 12) for hour in (0, hours - 1))
    made = trace(hours * 3600, 0, start_s=start_s, period_s=10)
    result = settle(made, RULES, files, Options(awards=awards(tmp_path, *rows)))
    assert (result.total, result.coverage) == (hours * (50 + 6), 1)
