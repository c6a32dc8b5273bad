"""Files for different services or line items, which cover the same time, are one statement."""

from decimal import Decimal as D

import pytest

from setwatt_host.readers import write_trace
from support import ercot
from support.commands import setwatt, setwatt_json
from support.markets import table
from support.pay import price_file, unit_trace


@pytest.fixture
def in_ercot(tmp_path):
    """An hour that earns $120 and $48 day-ahead and $20 in real time, and is charged $500."""
    sold = ("2026-06-01 00:00,reg_up,10,14", "2026-06-01 00:00,reg_down,8,2")
    command = ["reconcile", ercot.saved(tmp_path, ercot.unit(200, 220, seconds=3600))]
    command += ["--rules", "ercot", "--prices", ercot.price_files(tmp_path), "--zone", "UNIT_RN"]
    command += ["--awards", ercot.awards_file(tmp_path, *sold)]
    heading = "DeliveryDate,HourEnding,PCRUAMT,PCRDAMT,Total"
    return *command, "--statement", table(tmp_path, "dam.csv", heading, "6/1/2026,1,-120,-48,-168")


def real_time(folder, codes, *quarters):
    rows = [f"6/1/2026,1,{n},{dollars}" for n, dollars in enumerate(quarters, 1) if dollars]
    heading = f"DeliveryDate,DeliveryHour,DeliveryInterval,{codes}"
    return "--statement", table(folder, "rtm.csv", heading, *rows)


def test_day_ahead_and_real_time_statements_are_each_compared_by_their_own_intervals(
    in_ercot, tmp_path
):
    right, codes = "-8,3,125", "RTRUIMBAMT,RTRDIMBAMT,SPDAMT"
    result = setwatt_json(*in_ercot, *real_time(tmp_path, codes, *[right] * 4))
    assert (result["compared"], result["statement_total"]) == (5, "-312.00")
    assert not any("Not compared" in note for note in result["notes"])

    wrong = real_time(tmp_path, codes, right, "-8,3,135", "", right)
    found = setwatt_json(*in_ercot, *wrong, status=1)["differences"]
    assert [(d["start"][11:16], d["difference"]) for d in found] == [
        ("00:30", "120.00"),
        ("00:15", "-10.00"),
    ]


def test_items_that_no_file_has_are_said_to_be_left_out(in_ercot, tmp_path):
    result = setwatt_json(*in_ercot, *real_time(tmp_path, "SPDAMT", *["125"] * 4))
    assert any(note.startswith("Not compared: $20.00 of ours") for note in result["notes"])


@pytest.mark.parametrize(("codes", "dollars"), [("PCRUAMT,SPDAMT", "-30,125"), ("Total", "5")])
def test_dollars_that_two_files_both_have_are_refused(in_ercot, tmp_path, codes, dollars):
    refusal = setwatt(*in_ercot, *real_time(tmp_path, codes, *[dollars] * 4), status=2).stderr
    assert "and so is" in refusal


@pytest.fixture
def in_nyiso(tmp_path):
    trace = unit_trace(1, late_s=20)
    write_trace(trace, tmp_path / "trace.csv")
    given = [tmp_path / "trace.csv", "--prices", price_file(tmp_path, trace, "nyiso")]
    return *given, "--response-rate", 20, "--scheduling-rate", 0.5


SERVICES = ("nyiso", "nyiso-scheduling")


@pytest.mark.parametrize("itemised", [(True, True), (True, False), (False, False)])
def test_each_service_may_have_a_file_with_its_own_total(in_nyiso, tmp_path, itemised):
    command, total = ["reconcile", *in_nyiso, "--rules", ",".join(SERVICES)], 0
    for rules, has_items in zip(SERVICES, itemised, strict=True):
        ours = setwatt_json("settle", *in_nyiso, "--rules", rules)["total"]
        text = f"hour beginning,total\n2025-01-06 00:00,{ours}"
        if has_items:
            text = setwatt("settle", *in_nyiso, "--rules", rules, "--csv").stdout
        command += ["--statement", table(tmp_path, f"{rules}.csv", text)]
        total += D(ours)
    result = setwatt_json(*command)
    assert D(result["statement_total"]) == D(result["our_total"]) == total
    assert "and so is" in setwatt(*command, *command[-2:], status=2).stderr


def test_one_file_given_twice_is_not_two_services(in_nyiso, tmp_path):
    twice = ["--statement", table(tmp_path, "s.csv", "hour beginning,total", "2025-01-06 00:00,5")]
    command = ["reconcile", *in_nyiso, "--rules", ",".join(SERVICES), *twice * 2]
    assert "and so is" in setwatt(*command, status=2).stderr
