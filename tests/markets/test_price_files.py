from datetime import UTC, datetime
from decimal import Decimal as D

import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import Options, Remark, read_prices, settle
from setwatt_host.markets.clock import market_time
from setwatt_host.markets.prices import Quote
from support.markets import MIDNIGHT_S, prices, table, trace, unix, wave

PJM = "datetime_beginning_ept,service,reg_ccp,reg_pcp"
NYISO = "Time Stamp,Name,NYCA Regulation Capacity ($/MWHr)"
UNIT = Options(response_rate=10)
DAYS = [("2025-03-09T00:00-05:00", 23), ("2025-11-02T00:00-04:00", 25)]


def steps(path, quote, **options):
    found = read_prices([path], **options)[quote].steps
    return [(step.start_s - MIDNIGHT_S, step.end_s - MIDNIGHT_S, step.value) for step in found]


def wall(time_s):
    return market_time(time_s).strftime("%m/%d/%Y %I:%M:%S %p")


def test_a_mean_price_weighs_each_step_by_its_time_within_the_span():
    series = prices(real_time=["10", "40"])[Quote.REAL_TIME]
    assert series.mean(MIDNIGHT_S + 100, MIDNIGHT_S + 400) == 20


def test_pjms_other_services_are_left_out(tmp_path):
    path = table(tmp_path, "p.csv", PJM, "2025-01-06 00:00,SR,9,9", "2025-01-06 00:00,REG,20,2")
    assert steps(path, Quote.RMCCP) == [(0, 3600, 20)]


def test_a_stamp_that_ends_its_interval_is_known_by_its_heading(tmp_path):
    path = table(tmp_path, "p.csv", "interval ending,RMCCP,RMPCP", "2025-01-06 00:05,$20.50,2")
    assert steps(path, Quote.RMCCP) == [(0, 300, D("20.50"))]


def test_nyisos_real_time_stamps_end_uneven_intervals_and_a_missing_row_is_a_gap(tmp_path):
    stamps = ("00:05:00", "00:06:38", "00:15:00", "00:25:00", "00:30:00")
    rows = [f"2025-01-06 {t},{zone},{'' if t > '00:26' else 6}" for t in stamps for zone in "AB"]
    path = table(tmp_path, "rt.csv", NYISO, *reversed(rows))
    settlement = settle(trace(1800, 0), "nyiso-capacity", [path], UNIT)
    assert [(i.end_s - i.start_s, i.amount) for i in settlement.intervals] == [
        (300, 5),
        (98, D("1.63")),
        (502, D("8.37")),
        (300, None),
        (300, 5),
        (300, None),
    ]
    assert settlement.intervals[3].remarks == (Remark.NO_PRICE,)


def test_real_time_stamps_may_begin_their_intervals(tmp_path):
    rows = ("2025-01-06 00:00:00,1", "2025-01-06 00:01:38,2")
    path = table(tmp_path, "rt.csv", "Interval Start,NYCA Regulation Capacity", *rows)
    assert steps(path, Quote.REAL_TIME) == [(0, 98, 1), (98, 300, 2)]


def test_energy_prices_of_several_zones_wait_for_a_choice(tmp_path):
    rows = ("2025-01-06 00:00,WEST,20", "2025-01-06 00:00,N.Y.C.,-3")
    path = table(tmp_path, "lbmp.csv", "Time Stamp,Name,LBMP ($/MWHr)", *rows)
    assert steps(path, Quote.DAY_AHEAD_ENERGY, zone="nyc") == [(0, 3600, -3)]
    assert not steps(path, Quote.DAY_AHEAD_ENERGY)
    assert "--zone" in read_prices([path]).notes[0]
    with pytest.raises(InputError, match=r"one of: 'N\.Y\.C\.', 'WEST'"):
        read_prices([path], zone="EAST")


def test_a_charge_on_the_hour_counts_in_one_interval_only(tmp_path):
    path = table(tmp_path, "iso.csv", "BeginDate,up_reserve_charge", "2025-01-06T00:00-05:00,4")
    assert steps(path, Quote.UP_RESERVE_CHARGE) == [(0, 300, 4)]


def test_a_folder_of_files_may_repeat_a_price_but_not_contradict_it(tmp_path):
    table(tmp_path, "a.csv", PJM, "2025-01-06 00:00,REG,20,2")
    table(tmp_path, "b.csv", PJM, "2025-01-06 00:00,REG,20.00,2", "2025-01-06 01:00,REG,30,2")
    assert steps(tmp_path, Quote.RMCCP) == [(0, 3600, 20), (3600, 7200, 30)]
    table(tmp_path, "c.csv", PJM, "2025-01-06 01:00,REG,31,2")
    with pytest.raises(InputError, match=r"01:00 EST: 30 .*b\.csv.* 31 .*c\.csv"):
        read_prices([tmp_path])


def test_other_tables_in_a_folder_are_left_out_by_name_but_a_bad_price_is_refused(tmp_path):
    table(tmp_path, "offers.csv", "name,score", "A,0.9")
    table(tmp_path, "signal.csv", "time,regd", "00:00:00,1")
    with pytest.raises(InputError, match=r"offers\.csv, line 1: found no column of times"):
        read_prices(tmp_path)
    table(tmp_path, "prices.csv", PJM, "2025-01-06 00:00,REG,20,2")
    assert steps(tmp_path, Quote.RMCCP) == [(0, 3600, 20)]
    assert any("left out: offers.csv, signal.csv" in note for note in read_prices(tmp_path).notes)
    table(tmp_path, "wrong.csv", PJM, "2025-01-06 01:07,REG,20,2")
    with pytest.raises(InputError, match=r"wrong\.csv, line 2"):
        read_prices(tmp_path)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("time,zone,cost", "2025-01-06 00:00,A,1"), "no column of prices"),
        ((PJM, "2025-01-06 00:00,SR,9,9"), "no row whose service is REG"),
        ((PJM, "2025-01-06 00:07,REG,9,9"), "line 2.*not on the hour or on five minutes"),
        ((PJM, "2025-01-06 00:00,REG,1e9,9"), "line 2.*reg_ccp"),
        (("time,score", "2025-01-06 00:00,87"), "is not from 0 to 1"),
        ((NYISO, "2025-01-06 00:05,A,9"), "need capability prices.*hold real-time regulation"),
        ((PJM, "2024-08-01 00:00,REG,9,9"), "2024-08-01 01:00 EDT.*none falls in the trace"),
    ],
)
def test_prices_that_cannot_settle_the_trace_are_refused_with_the_cause(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        settle(trace(3600, wave), "pjm-2015", [table(tmp_path, "p.csv", *lines)])


@pytest.mark.parametrize(("midnight", "hours"), DAYS)
@pytest.mark.parametrize("column", ["datetime_beginning_ept", "datetime_beginning_utc"])
def test_pjm_settles_each_hour_of_a_short_or_long_day(tmp_path, midnight, hours, column):
    def stamp(time_s):
        utc = datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M")
        return utc if column.endswith("utc") else wall(time_s)

    start_s = unix(midnight)
    rows = [f"{stamp(start_s + i * 300)},{i // 12},0" for i in range(hours * 12)]
    path = table(tmp_path, "p.csv", f"{column},reg_ccp,reg_pcp", *rows)
    settlement = settle(trace(hours * 3600, 5, start_s=start_s, period_s=10), "pjm-2015", [path])
    assert [hour.amount for hour in settlement.intervals] == [10 * hour for hour in range(hours)]


@pytest.mark.parametrize(("midnight", "hours"), DAYS)
def test_nyiso_settles_a_short_or_long_day_without_a_zone_column(tmp_path, midnight, hours):
    start_s = unix(midnight)
    hourly = [f"{wall(start_s + i * 3600)},{zone},{i}" for i in range(hours) for zone in "AB"]
    fives = [
        f"{wall(start_s + i * 300 + 300)},{z},{i // 12}" for i in range(hours * 12) for z in "AB"
    ]
    files = [table(tmp_path, "da.csv", NYISO, *hourly), table(tmp_path, "rt.csv", NYISO, *fives)]
    source = trace(hours * 3600, 5, start_s=start_s, period_s=6)
    options = Options(response_rate=10, day_ahead_mw=D(4))
    settlement = settle(source, "nyiso-capacity", files, options)
    assert len(settlement.intervals) == hours * 12
    assert settlement.item_totals == {
        "day_ahead_payment": 4 * sum(range(hours)),
        "balancing_payment": 6 * sum(range(hours)),
    }
