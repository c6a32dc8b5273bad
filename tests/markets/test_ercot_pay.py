"""ERCOT's deviation charge and its pay for regulation, from its price files to a statement."""

from decimal import Decimal as D
from zipfile import ZipFile

import numpy as np
import pytest

from setwatt_host.errors import InputError
from setwatt_host.markets import read_prices, settle
from setwatt_host.markets.choosing import price_layouts
from support.commands import setwatt, setwatt_json
from support.ercot import START_S, awards_file, deliveries, price_files, saved, unit
from support.markets import table, unix

SOLD = ("2026-06-01 00:00,reg_up,10,14", "2026-06-01 00:00,reg_down,8,2")
SHORT_DAY_S, LONG_DAY_S = unix("2026-03-08T00:00-06:00"), unix("2026-11-01T00:00-05:00")


def given(folder, trace, *flags, **prices):
    files = price_files(folder, trace.start_s, max(3600, trace.end_s - trace.start_s), **prices)
    return saved(folder, trace), "--rules", "ercot", "--prices", files, "--zone", "UNIT_RN", *flags


def settled(*arguments, **prices):
    return setwatt_json("settle", *given(*arguments, **prices))


@pytest.mark.parametrize(
    ("setpoint", "actual", "price", "flags", "dollars"),
    [
        (200, 220, 50, [], "-125.00"),
        (200, 180, 50, [], "-50.00"),
        (200, 180, -100, [], "-250.00"),
        (-50, -60, 30, ["--storage"], "-35.00"),
        (200, 220, -100, [], "-50.00"),
        (200, 210, 50, [], "0.00"),
        (200, 190, 50, [], "0.00"),
        (50, 56, 40, [], "-10.00"),
        (-200, -190, 40, ["--storage"], "-40.00"),
    ],
)
def test_the_deviation_charge(tmp_path, setpoint, actual, price, flags, dollars):
    result = settled(tmp_path, unit(setpoint, actual), *flags, energy=price)
    assert (result["total"], result["perfect_total"]) == (dollars, "0.00")


def dips(*frequencies):
    return lambda t: np.select([t == 4 * (1 + n) for n in range(2)], frequencies, 60)


@pytest.mark.parametrize(
    ("actual", "frequency", "flags", "dollars", "remarks"),
    [
        (220, 59.95, [], "-125.00", ["deviated"]),  # nor is the governor's response allowed for
        (220, dips(59.949, 60), [], "0.00", ["helped frequency"]),
        (220, dips(60.051, 60), [], "-125.00", ["deviated"]),
        (180, dips(60.051, 60), [], "0.00", ["helped frequency"]),
        (180, dips(59.949, 60), [], "-50.00", ["deviated"]),
        (180, dips(59.949, 60.051), [], "0.00", ["helped frequency"]),
        (220, dips(0, 60), [], "-125.00", ["deviated", "no frequency"]),
        (220, None, [], "-125.00", ["deviated", "no frequency"]),
        (220, 60, ["--low-mw", 201], "0.00", ["under low limit"]),
        (220, 60, ["--low-mw", 200], "-125.00", ["deviated"]),
    ],
)
def test_the_exemptions_that_readings_show(tmp_path, actual, frequency, flags, dollars, remarks):
    result = settled(tmp_path, unit(200, actual, frequency), *flags)
    assert (result["total"], result["intervals"][0]["remarks"]) == (dollars, remarks)
    assert any("cannot show" in warning for warning in result["warnings"]) == (dollars != "0.00")


@pytest.mark.parametrize(
    ("condition", "generator", "store"),
    [
        *((c, True, True) for c in ("ONTEST", "ecrs_deployed", "rrs_deployed", "must_run")),
        *((c, True, True) for c in ("emergency_base_point", "constant_frequency")),
        *((c, True, False) for c in ("STARTUP", "no_offer_curve", "quick_start")),
        *((c, False, False) for c in ("forced_derate", "wan_down", "EEA")),
    ],
)
def test_the_exemptions_that_are_given(tmp_path, condition, generator, store):
    row = f"2026-06-01 00:14,2026-06-01 00:15,{condition}"
    conditions = table(tmp_path, "conditions.csv", "start,end,condition", row)
    for flags, excused in (([], generator), (["--storage"], store)):
        result = settled(tmp_path, unit(200, 220, seconds=1800), "--conditions", conditions, *flags)
        assert [i["amount"] == "0.00" for i in result["intervals"]] == [excused, False]


def test_each_direction_is_paid_day_ahead_and_balanced_in_real_time(tmp_path):
    result = settled(
        tmp_path, unit(200, 220, seconds=3600), "--awards", awards_file(tmp_path, *SOLD)
    )
    assert result["item_totals"] == {
        "reg_up_day_ahead_payment": "120.00",
        "reg_up_imbalance_payment": "32.00",
        "reg_down_day_ahead_payment": "48.00",
        "reg_down_imbalance_payment": "-12.00",
        "deviation_charge": "-500.00",
    }
    assert (result["perfect_total"], result["coverage"]) == ("188.00", 1)


def test_an_award_that_changes_within_15_minutes_is_paid_at_its_own_weighted_price(tmp_path):
    rows = ("2026-06-01 00:00,reg_up,0,0", "2026-06-01 00:10,reg_up,0,30", SOLD[1])
    flags = ["--awards", awards_file(tmp_path, *rows)]
    (even,) = settled(tmp_path, unit(200, 200), *flags)["intervals"]
    assert (even["items"]["reg_up_imbalance_payment"], even["remarks"]) == ("20.00", ["even price"])
    # With an adder of $1, these make the 15-minute price of $8. The award earns $17 for 5 minutes.
    for minute, price in ((0, 2), (5, 3), (10, 16)):
        heading = "SCEDTimestamp,RepeatedHourFlag,ASType,CappedMCPC,UncappedMCPC"
        row = f"06/01/2026 00:{minute:02}:00,N,REGUP,{price},500"
        table(tmp_path / "prices", f"sced-{minute}.csv", heading, row)
    (exact,) = settled(tmp_path, unit(200, 200), *flags)["intervals"]
    assert (exact["items"]["reg_up_imbalance_payment"], exact["remarks"]) == ("42.50", [])


def test_a_missing_award_price_or_reading_is_unknown(tmp_path):
    awards = awards_file(tmp_path, SOLD[0], "2026-06-01 00:15,reg_down,8,2")
    trace = unit(200, lambda t: np.where(t < 2700, 220, np.nan), seconds=3600)

    def energy(time_s):
        return "" if time_s == START_S + 900 else 50

    def real_time(time_s):
        return "" if time_s == START_S + 1800 else 8

    result = settled(tmp_path, trace, "--awards", awards, energy=energy, up=(12, real_time))
    unknown = [[n for n, d in i["items"].items() if d is None] for i in result["intervals"]]
    assert unknown == [
        ["reg_down_day_ahead_payment", "reg_down_imbalance_payment"],
        ["deviation_charge"],
        ["reg_up_imbalance_payment"],
        ["deviation_charge"],
    ]
    causes = [set(i["remarks"]) - {"deviated"} for i in result["intervals"]]
    assert causes == [{"no award"}, {"no price"}, {"no price"}, {"no data"}]
    assert result["coverage"] == 0


def test_without_awards_the_pay_is_said_to_be_unknown(tmp_path):
    result = settled(tmp_path, unit(200, 200))
    assert list(result["item_totals"]) == ["deviation_charge"]
    assert "Reg-Up and Reg-Down is unknown" in result["warnings"][0]


def test_a_trace_in_kilowatts_is_not_charged(tmp_path):
    flags = given(tmp_path, unit(4000, 4400), "--high-mw", 5)
    assert "too large to be MW" in setwatt("settle", *flags, status=2).stderr


@pytest.mark.parametrize(("start_s", "hours"), [(SHORT_DAY_S, 23), (LONG_DAY_S, 25)])
def test_each_hour_of_a_day_on_which_the_clocks_change_has_its_own_dollars(
    tmp_path, start_s, hours
):
    def rising(step_s):
        return lambda time_s: 21 + (time_s - start_s) // step_s

    rows = [
        f"{day},{hour},{flag},{product},{mw},{mw + 4}"
        for time_s, day, hour, _, flag in deliveries(start_s, start_s + 3600 * hours, 3600)
        for product, mw in (("REGUP", 4 * rising(3600)(time_s)), ("REGDN", 0))
    ]
    heading = "Delivery Date,Hour Ending,Repeated Hour Flag,Product,DA MW,RT MW"
    result = settled(
        tmp_path,
        unit(200, 214, seconds=3600 * hours, start_s=start_s),
        *("--awards", table(tmp_path, "awards.csv", heading, *rows)),
        energy=rising(900),
        up=(rising(3600), rising(900)),
    )
    assert len(result["intervals"]) == 4 * hours
    for count, interval in enumerate(result["intervals"]):
        assert unix(interval["start"]) == start_s + 900 * count
        items = {name: D(dollars) for name, dollars in interval["items"].items()}
        assert items["reg_up_day_ahead_payment"] == (21 + count // 4) ** 2
        assert items["reg_up_imbalance_payment"] == -items["deviation_charge"] == 21 + count


def day_ahead_prices(folder, start_s, *lines):
    trace = unit(200, 200, seconds=3 * 3600, start_s=start_s)
    prices = read_prices(table(folder, "p.csv", *lines), layouts=price_layouts("ercot"))
    settle(trace, "ercot", prices)
    steps = prices["day-ahead REGUP prices"].steps
    return {(step.start_s - start_s) / 3600: step.value for step in steps}


YEARLY = "Delivery Date,Hour Ending,Repeated Hour Flag,REGDN,REGUP ,RRS,NSPIN,ECRS"


@pytest.mark.parametrize("short_hour", ["02:00", "03:00"])
def test_the_yearly_file_may_give_the_short_hour_either_name(tmp_path, short_hour):
    rows = [f"03/08/2026,{h},N,9,{n},9,9," for n, h in enumerate(["01:00", short_hour, "04:00"])]
    assert day_ahead_prices(tmp_path, SHORT_DAY_S, YEARLY, *rows) == {0: 0, 1: 1, 2: 2}


@pytest.mark.parametrize(("flag", "hour"), [("N", 1), ("Y", 2), ("false", 1), ("True", 2)])
def test_a_file_of_one_repeated_hour_is_placed_by_its_flag(tmp_path, flag, hour):
    row = f"11/01/2026,02:00,{flag},9,5,9,9,"
    assert day_ahead_prices(tmp_path, LONG_DAY_S, YEARLY, row) == {hour: 5}


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([YEARLY, "11/01/2026,02:00,,9,5,9,9,"], "happened twice. Give it a RepeatedHourFlag"),
        ([YEARLY, "11/01/2026,01:00,Y,9,5,9,9,", "11/01/2026,02:00,N,9,5,9,9,"], "not repeated"),
        ([YEARLY, "11/01/2026,01:00,N,9,5,9,9,", "11/01/2026,01:00,N,9,6,9,9,"], "00:00 CDT"),
        ([YEARLY, "11/20/2026,01:00,N,9,5,9,9,"], "run from 2026-11-20 00:00 CST"),
        (["DeliveryDate,DeliveryHour,ASType,MCPC", "11/01/2026,1,REGUP,5"], "which market"),
        (["time,reg_ccp,reg_pcp,date", "00:00,1,1,11/01/2026"], "none of ERCOT's prices"),
        (
            ["DeliveryDate,DeliveryHour,DeliveryInterval,ASType,MCPC", "11/01/2026,1,5,REGUP,5"],
            "Write 1, 2, 3 or 4",
        ),
        (
            ["DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice", "11/01/2026,1,A,5"],
            "need real-time settlement point prices",
        ),
    ],
)
def test_prices_that_cannot_be_placed_are_refused(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        day_ahead_prices(tmp_path, LONG_DAY_S, *lines)


def test_another_settlement_points_price_is_never_taken(tmp_path):
    flags = given(tmp_path, unit(200, 220))[:-2]
    assert "Give --zone the unit's own" in setwatt("settle", *flags, status=2).stderr


def test_dates_before_the_set_point_are_out_of_force(tmp_path):
    result = settled(tmp_path, unit(200, 220, start_s=unix("2025-12-04T23:00-06:00")))
    assert result["warnings"][0].startswith("Not in force on these dates: ercot applies from 5 Dec")


def test_our_own_settlement_agrees_with_itself(tmp_path):
    flags = given(tmp_path, unit(200, 220, seconds=3600), "--awards", awards_file(tmp_path, *SOLD))
    statement = table(tmp_path, "ours.csv", setwatt("settle", *flags, "--csv").stdout)
    result = setwatt_json("reconcile", *flags, "--statement", statement, "--tolerance", 0)
    assert (result["compared"], result["statement_total"]) == (4, "-312.00")


def test_a_statement_in_ercots_codes_signs_and_hours(tmp_path):
    rows = [
        f"11/01/2026,{h},{q},{f},125,50"
        for _, _, h, q, f in deliveries(LONG_DAY_S, LONG_DAY_S + 10_800, 900)
    ]
    rows[9] = rows[9].replace("125,50", "150,60")
    heading = "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag,SPDAMT,RTSPP"
    flags = given(tmp_path, unit(200, 220, seconds=10_800, start_s=LONG_DAY_S))
    statement = table(tmp_path, "statement.csv", heading, *rows)
    (found,) = setwatt_json("reconcile", *flags, "--statement", statement, status=1)["differences"]
    assert (found["start"], found["cause"]) == ("2026-11-01T01:15:00-06:00", "price")
    assert found["difference"] == "-25.00"


def test_a_folder_of_zips_is_read_as_it_was_downloaded(tmp_path):
    flags = given(tmp_path, unit(200, 220, seconds=3600), "--awards", awards_file(tmp_path, *SOLD))
    for file in list((tmp_path / "prices").iterdir()):
        with ZipFile(file.with_suffix(".zip"), "w") as archive:
            archive.write(file, f"../{file.name}")
        file.unlink()
    result = setwatt_json("settle", *flags)
    assert (result["total"], result["coverage"]) == ("-312.00", 1)
    assert not any("prices" in note for note in result["notes"])

    with ZipFile(tmp_path / "bad.zip", "w") as archive:
        archive.writestr("dam.csv", f"{YEARLY}\n06/01/2026,26:00,N,1,1,1,1,1")
    refusal = setwatt("settle", *flags, "--prices", tmp_path / "bad.zip", status=2).stderr
    assert "bad.zip, 'dam.csv', line 2" in refusal
    (tmp_path / "bad.zip").write_bytes((tmp_path / "bad.zip").read_bytes()[:60])
    refusal = setwatt("settle", *flags, "--prices", tmp_path / "bad.zip", status=2).stderr
    assert "bad.zip is a damaged zip" in refusal
