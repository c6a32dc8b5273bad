"""The ISOs' own signals and prices, as they are published."""

import csv
from dataclasses import replace
from decimal import Decimal as D
from functools import cache
from statistics import fmean

import numpy as np
import pytest

from setwatt_host.markets import Options, read_awards, read_prices, score, settle
from setwatt_host.markets.isone.audit import audit
from setwatt_host.markets.isone.perfagc import perfect_response
from setwatt_host.readers import FileOptions, read_signal, read_trace
from support.commands import setwatt, setwatt_json
from support.markets import table, trace, unix, wave
from support.needs import shared

FIVE_MINUTE = "data/pjm/reserve_market_results_REG_5min_2024-08.csv"
HOURLY = "data/pjm/reserve_market_results_REG_hourly_2022-07.xlsx"
MILEAGE = "data/pjm/reg_market_results_2023-04.csv"
NYISO = [f"data/nyiso/20240413{name}.csv" for name in ("rtasp", "damlbmp_zone", "damasp")]


@pytest.fixture(scope="module")
def day_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("markets") / "day.csv"
    signal = shared("data/pjm/regd_2020-07-22.csv")
    setwatt(
        *("simulate", "--signal", signal, "--start", "2024-08-01", "--hours", 24),
        *("--plant", "steam", "--pass-through", "--out", path),
    )
    return path


@pytest.fixture(scope="module")
def day(day_file):
    return read_trace(day_file)


@cache
def every_file():
    return read_prices(map(shared, [HOURLY, *NYISO, MILEAGE, FIVE_MINUTE]))


def rows(relative):
    with shared(relative).open() as file:
        return list(csv.DictReader(file))


def test_a_simulated_regd_day_settles_on_pjms_five_minute_prices(day_file):
    result = setwatt_json(
        *("settle", day_file, "--rules", "pjm-2015"),
        *("--prices", shared(FIVE_MINUTE), "--mileage-ratio", 3),
    )
    published = [float(r["reg_ccp"]) + 3 * float(r["reg_pcp"]) for r in rows(FIVE_MINUTE)[:288]]
    assert (len(result["intervals"]), result["coverage"]) == (24, 1)
    for number, hour in enumerate(result["intervals"]):
        price = fmean(published[12 * number : 12 * number + 12])
        assert 0.25 < hour["score"] < 0.95
        assert float(hour["amount"]) == pytest.approx(10 * hour["score"] * price, abs=0.011)
    assert D(result["total"]) == sum(D(hour["amount"]) for hour in result["intervals"])


def test_it_settles_on_the_hourly_workbook_among_all_the_other_files(day):
    moved = replace(day, start_s=unix("2022-07-01T00:00-04:00"))
    settlement = settle(moved, "pjm-2015", every_file(), Options(mileage_ratio=D(3)))
    assert settlement.coverage == 1
    assert settlement.intervals[1].prices == {"rmccp": D("10.41"), "rmpcp": D("1.33")}


def test_pjms_mileage_file_gives_the_ratio_and_its_missing_hour_is_reported(tmp_path):
    start_s = unix("2023-04-01T00:00-04:00")
    made_up = tmp_path / "april.csv"
    hours = (f"{start_s + 3600 * hour},20,2\n" for hour in range(720))
    made_up.write_text("unix time,reg_ccp,reg_pcp\n" + "".join(hours))
    month = trace(720 * 3600, lambda t: t // 1800 % 2 * 10, start_s=start_s, period_s=10)
    settlement = settle(month, "pjm-2015", [shared(MILEAGE), made_up])
    ratios = [hour.details["mileage_ratio"] for hour in settlement.intervals]
    assert ratios[1] == round(2 / D("6.5"), 6)
    assert ratios.count(None) == 1


@pytest.mark.parametrize("rules", ["nyiso-capacity", "nyiso-movement"])
def test_it_settles_on_nyisos_day_of_290_uneven_intervals(day, rules):
    moved = replace(day, start_s=unix("2024-04-13T00:00-04:00"))
    settlement = settle(moved, rules, every_file(), Options(response_rate=8, day_ahead_mw=D(10)))
    lengths_s = [interval.end_s - interval.start_s for interval in settlement.intervals]
    assert (len(lengths_s), sum(lengths_s), settlement.coverage) == (290, 86_400, 1)
    assert [length_s for length_s in lengths_s if length_s != 300] == [98, 174, 28]

    def published(relative):
        column = "NYCA Regulation Capacity ($/MWHr)"
        return [D(row[column]) for row in rows(relative) if row["Name"] == "WEST"]

    assert settlement.item_totals["day_ahead_payment"] == 10 * sum(published(NYISO[2]))
    assert [i.prices["real_time"] for i in settlement.intervals] == published(NYISO[0])
    assert 0 < settlement.total < settlement.perfect_total


def test_isones_signal_scores_and_audits():
    workbook = shared("data/isone/Energy_Neutral_AGC_Dispatch1.xlsx")
    signal = 10 * read_signal(workbook, FileOptions(sheet="Basecase")).values
    offer = Options(response_rate=2)

    def unit(mw_per_min):
        return trace(4 * len(signal), signal, perfect_response(signal, mw_per_min), period_s=4)

    scores = score(unit(2), "isone-hourly", offer)
    assert (len(scores.intervals), scores.score) == (24, pytest.approx(1))
    service_mw = sum(hour.mileage for hour in scores.intervals)
    assert 0 < service_mw < np.abs(np.diff(signal)).sum()

    honest, slow = audit(unit(2), offer), audit(unit(1), offer)
    assert (honest.passed, slow.passed) == (True, False)
    assert honest.reports[-1].rate_rating == pytest.approx(100, abs=0.1)
    assert slow.reports[-1].audited_rate_mw_per_min == 1


def test_half_an_hour_of_august_2024_is_paid_on_its_own_five_minute_prices():
    start_s = unix("2024-08-01T16:00-04:00")
    source = trace(3600, wave, start_s=start_s, assigned_mw=lambda t: np.where(t < 1800, 10.0, 0))
    published = [D(r["reg_ccp"]) + 3 * D(r["reg_pcp"]) for r in rows(FIVE_MINUTE)[192:198]]
    settlement = settle(source, "pjm", every_file(), Options(mileage_ratio=D(3)))
    assert float(settlement.total) == pytest.approx(float(10 * sum(published) / 12), abs=0.011)
    assert settlement.total == D("753.76")


def test_four_hours_sold_day_ahead_settle_as_a_day(tmp_path):
    awards = table(
        tmp_path,
        "awards.csv",
        "time,product,day_ahead_mw,real_time_mw",
        *(
            f"2024-04-13 {h}:00,regulation,{mw},{mw}"
            for h, mw in ((0, 0), (6, 20), (10, 0), (23, 0))
        ),
    )
    source = trace(86_400, 0, start_s=unix("2024-04-13T00:00-04:00"), assigned_mw=np.nan)
    options = Options(response_rate=8, awards=read_awards(awards))
    settlement = settle(source, "nyiso", read_prices(map(shared, NYISO)), options)
    assert (settlement.total, settlement.coverage) == (D("646.80"), 1)
