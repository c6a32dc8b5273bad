"""A month as one short command: job files, grouped help, and results by the day."""

import csv
import io
import shutil
from decimal import Decimal as D

import pytest

from setwatt_host.readers import write_trace
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT
from support.pay import price_file, unit_trace

JOB = """# Unit 7, für Jänner
rules = "pjm-2015"
basepoint-mw = 100
assigned_mw = 10.0
to = 2025-01-14T10:00:00
prices = ["prices.csv"]
mileage-ratio = 1
statement = "statement.csv"
[column]
actual_mw = "Net Output (MW)"
"""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(PROJECT / "examples/checking-pay", tmp_path / "unit")


def with_job(folder, text=JOB, encoding="utf-8"):
    (folder / "job.toml").write_bytes(text.encode(encoding))
    return folder / "historian.csv", "--job", folder / "job.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_reads_however_it_was_saved(folder, encoding):
    job = with_job(folder, JOB.replace("\n", "\r\n"), encoding)
    assert setwatt_json("settle", *job)["total"] == "1476.31"


def test_one_job_serves_every_command_and_a_flag_overrides_it(folder):
    job = with_job(folder)
    assert len(setwatt_json("score", *job)["intervals"]) == 4
    assert setwatt_json("reconcile", *job, status=1)["difference"] == "-86.28"
    report = setwatt_json("report", *job, "--out", folder / "r.html")
    assert report["statement_difference"] == "-86.28"
    assert setwatt_json("settle", *job, "--to", "2025-01-14 07:00")["total"] == "311.34"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("respons-rate = 8", "Did you mean response-rate?"),
        ("response-rate = 'fast'", "job.toml, response-rate:"),
        ("response-rate = [8]", "one number"),
        ("storage = 'no'", "true or false"),
        ("assigned-mw = 5", "twice"),
        ('bids = "C:\\temp\\new.csv"', "single quotes"),
        ("zone = WEST", "line 1"),
        ("a = " + "[" * 5000, "not TOML"),
        ("#" * 70_000, "64 KiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_in_a_job_is_named(folder, line, words):
    assert words in setwatt("settle", *with_job(folder, f"{line}\n{JOB}"), status=2).stderr


@pytest.mark.parametrize("command", ["score", "settle", "reconcile", "report"])
def test_the_help_is_in_short_groups(command):
    groups = setwatt(command, "--help").stdout.split("\n\n")
    assert max(group.count("\n  -") for group in groups) <= 30
    first = next(group for group in groups if "\n  -" in group)
    assert first.startswith("What to work out:") and "--job" in first


@pytest.mark.parametrize(("hours", "level", "rows"), [(72, "Day", 3), (24, "Hour", 24)])
def test_a_long_result_is_summed_up_with_the_detail_on_request(tmp_path, hours, level, rows):
    source = unit_trace(hours, period_s=10, late_s=30)
    write_trace(source, tmp_path / "t.csv")
    given = "settle", tmp_path / "t.csv", "--rules", "pjm", "--prices", price_file(tmp_path, source)

    def lines(*flags):
        return [row for row in setwatt(*flags).stdout.splitlines() if row.startswith("2025-")]

    assert f"\n{level} " in setwatt(*given).stdout
    amounts = [D(row.split("%")[0].split()[-2].replace(",", "")) for row in lines(*given)]
    assert (len(amounts), sum(amounts)) == (rows, D(setwatt_json(*given)["total"]))
    assert len(lines(*given, "--detail")) == 12 * hours
    assert len(lines("score", *given[1:4])) == rows


def test_score_as_csv_has_the_figures_of_its_json(folder):
    job = with_job(folder)
    rows = csv.DictReader(io.StringIO(setwatt("score", *job, "--csv").stdout))
    assert [(row["start"], float(row["accuracy"]), row["remarks"]) for row in rows] == [
        (line["start"], line["accuracy"], "; ".join(line["remarks"]))
        for line in setwatt_json("score", *job)["intervals"]
    ]


@pytest.mark.parametrize(
    "line", ['rules = "PJM-2015"', 'rules =\u00a0"pjm-2015"', "rules = \u201cpjm-2015\u201d"]
)
def test_a_job_may_be_typed_in_capitals_or_pasted_from_a_letter(folder, line):
    job = with_job(folder, JOB.replace('rules = "pjm-2015"', line))
    assert setwatt_json("settle", *job)["total"] == "1476.31"
