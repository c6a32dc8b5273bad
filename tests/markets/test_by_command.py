"""Figures that an owner can work out by hand, from files through the command."""

import csv

import numpy as np
import pytest

from setwatt_host.readers import write_trace
from support.commands import setwatt, setwatt_json
from support.markets import table, trace, unix, wave
from support.needs import shared

NYISO = "--response-rate", 8, "--rules"


def nyiso_prices(folder):
    heading = "Time Stamp,NYCA Regulation Capacity,NYCA Regulation Movement,LBMP"
    stamps = (f"2025-01-06 {m // 60}:{m % 60:02}" for m in range(5, 65, 5))
    return table(folder, "prices.csv", heading, *(f"{stamp},12,0.2,500" for stamp in stamps))


def written(folder, source):
    write_trace(source, folder / "trace.csv")
    return folder / "trace.csv"


def settled(folder, source, *flags):
    return setwatt_json("settle", written(folder, source), *flags)


def at_two_mw_a_minute(t):
    moved = np.clip(t % 600 / 30, 0, 10)
    return np.where(t < 600, 0, np.where(t // 600 % 2, moved, 10 - moved))


@pytest.mark.parametrize(
    ("source", "flags", "item", "dollars"),
    [
        (
            trace(3600, 0, -20, assigned_mw=0.0),
            ("nyiso-capacity", "--performance-charge"),
            "performance_charge",
            "-240.00",
        ),
        (
            trace(3000, lambda t: t // 600 % 2 * 10, at_two_mw_a_minute),
            ("nyiso-capacity", "--performance-charge"),
            "performance_charge",
            "0.00",
        ),
        (
            trace(3600, lambda t: t / 40, basepoint_mw=lambda t: 100 + t / 40),
            ("nyiso-movement",),
            "movement_payment",
            "0.00",
        ),
        (trace(600, 4, 20, pickup=True), ("nyiso-movement",), "revenue_adjustment", "0.00"),
    ],
    ids=["not regulating", "at the scheduled rate", "ramping basepoint", "pickup"],
)
def test_nyisos_line_items(tmp_path, source, flags, item, dollars):
    bids = table(tmp_path, "bids.csv", "mw,price", "200,30")
    files = "--prices", nyiso_prices(tmp_path), "--bids", bids
    assert settled(tmp_path, source, *NYISO, *flags, *files)["item_totals"][item] == dollars


def test_a_still_battery_is_shown_at_its_measured_k_after_the_usual_columns(tmp_path):
    path = written(tmp_path, trace(3600, 10, 0))
    flags = *NYISO, "nyiso", "--storage", "--prices", nyiso_prices(tmp_path), "--csv"
    result = setwatt("settle", path, *flags)
    headings, _, second, *_ = csv.reader(result.stdout.splitlines())
    # Programs may take release 1's columns by their places.
    assert headings[-3:] == ["remarks", "measured_k", "amount_at_measured_k"]
    assert (second[-3], float(second[-2])) == ("k assumed", 0)
    assert float(second[-1]) == pytest.approx(100 * 500 / 12 + 10 - 11)  # energy, pay, charge
    assert "At its measured K" in result.stderr


def test_pjm_pays_nothing_off_control(tmp_path):
    quotes = table(tmp_path, "prices.csv", "time,reg_ccp,reg_pcp", "2025-01-06 00:00,40,2")
    source = trace(3600, wave, 0, on_control=False)
    assert settled(tmp_path, source, "--rules", "pjm-2025", "--prices", quotes)["total"] == "0.00"


def test_half_an_hour_of_august_2024_is_paid_on_its_own_five_minute_prices(tmp_path):
    source = trace(1800, wave, start_s=unix("2024-08-01T16:00-04:00"))
    quotes = shared("data/pjm/reserve_market_results_REG_5min_2024-08.csv")
    result = settled(tmp_path, source, "--rules", "pjm", "--prices", quotes, "--mileage-ratio", 3)
    assert result["total"] == "753.76"


def test_four_hours_sold_day_ahead_settle_as_a_day(tmp_path):
    hours = (0, 0), (6, 20), (10, 0), (23, 0)
    rows = (f"2024-04-13 {hour}:00,regulation,{mw},{mw}" for hour, mw in hours)
    awards = table(tmp_path, "awards.csv", "time,product,day_ahead_mw,real_time_mw", *rows)
    source = trace(86_400, 0, start_s=unix("2024-04-13T00:00-04:00"), period_s=10)
    files = [shared(f"data/nyiso/20240413{name}.csv") for name in ("rtasp", "damasp")]
    flags = "--awards", awards, "--prices", files[0], "--prices", files[1]
    assert settled(tmp_path, source, *NYISO, "nyiso", *flags)["total"] == "646.80"
