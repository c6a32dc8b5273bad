"""`score --all` and `settle --all`, against the same commands for one unit."""

import csv
import io
from datetime import datetime
from decimal import Decimal

import pytest

from support.batches import Chain
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT
from support.stores import Store

PRICES = ("--prices", PROJECT / "examples/checking-pay/prices.csv")
START_S = int(datetime.fromisoformat("2025-01-14T06:00-05:00").timestamp())
UNITS = [("site-1", "g1"), ("site-2", "h1"), ("site-2", "river")]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """g1 runs for two hours. h1 runs for the first, and is then a unit of the plant `river`."""
    folder = tmp_path_factory.mktemp("fleet")
    store = Store(folder / "telemetry.db", folder / "keys")
    for gateway, hours in (("site-1", ["g1", "g1"]), ("site-2", ["h1", "river"])):
        chain = Chain(store.keys, gateway)
        chain.time_s = START_S
        for unit in hours:
            events = [[1000 * chain.time_s, "alarm", "h2", "unit_stale: a unit of the plant"]]
            batches = [chain.seal(chain.part(75, unit=unit), events=events) for _ in range(12)]
            store.deliver(*batches, topic=chain.topic)
    return store.db


def alone(command, db, gateway, unit, *more):
    return setwatt_json(command, db, "--gateway", gateway, "--unit", unit, *more)


def named(result):
    return [(line["gateway"], line["unit"]) for line in result["units"]]


def test_each_line_is_the_units_own_and_a_plant_is_paid_once(db):
    scores, pay = setwatt_json("score", db, "--all"), setwatt_json("settle", db, "--all", *PRICES)
    assert named(scores) == named(pay) == UNITS
    assert [line["score"] for line in scores["units"]] == [
        alone("score", db, *unit)["score"] for unit in UNITS
    ]
    amounts = [alone("settle", db, *unit, *PRICES)["total"] for unit in UNITS]
    assert [line["total"] for line in pay["units"]] == amounts
    whole, *halves = map(Decimal, amounts)
    assert Decimal(pay["total"]) == whole + sum(halves)
    assert whole > 0 and sum(halves) == pytest.approx(whole, rel=Decimal("0.02"))
    *_, total = csv.DictReader(io.StringIO(setwatt("settle", db, "--all", *PRICES, "--csv").stdout))
    assert total["total"] == pay["total"]


def test_a_unit_with_nothing_in_the_span_is_no_failure(db):
    pay = setwatt_json(
        "settle", db, "--all", *PRICES, "--gateway", "site-2", "--from", "2025-01-14 07:00"
    )
    assert [line["total"] for line in pay["units"]] == [None, pay["total"]]


def test_a_units_job_is_for_it_alone_and_its_mistake_stops_no_other(db, tmp_path):
    (tmp_path / "site-1.g1.toml").write_text("mileage-ratio = 7")
    (tmp_path / "site-2.h1.toml").write_text("mileage-ratio = 'many'")
    words = ("settle", db, "--all", *PRICES, "--jobs", tmp_path)
    assert [line["total"] for line in setwatt_json(*words, status=1)["units"]] == [
        alone("settle", db, *UNITS[0], *PRICES, "--mileage-ratio", 7)["total"],
        None,
        alone("settle", db, *UNITS[2], *PRICES)["total"],
    ]
    assert "so the total is short.\nsite-2 h1: " in setwatt(*words, status=1).stderr
    overridden = setwatt_json(*words, "--mileage-ratio", 2, "--gateway", "site-1")
    assert (
        overridden["total"]
        == alone("settle", db, *UNITS[0], *PRICES, "--mileage-ratio", 2)["total"]
    )
    (tmp_path / "site-1.G1.toml").touch()
    assert "is for no unit" in setwatt(*words, status=2).stderr


def test_what_is_for_one_unit_is_refused(db, tmp_path):
    for words, said in (
        ((db, "--all", "--high-mw", 100), "--high-mw describes one unit"),
        ((db, "--all", "--awards", "awards.csv"), "--awards describes one unit"),
        ((db, "--all", "--unit", "g1"), "a line for every unit"),
        ((db, "--all", "--gateway", "site-9"), "no gateway 'site-9'"),
        ((PRICES[1], "--all"), "--all reads one store"),
        ((db, "--jobs", tmp_path), "--jobs is for --all"),
    ):
        assert said in setwatt("score", *words, status=2).stderr
