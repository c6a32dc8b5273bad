"""An ERCOT unit from its site file, through a running gateway and the store, to a page."""

import math
from dataclasses import replace

import numpy as np
import pytest

from setwatt_host.batches.payload import read_units
from setwatt_host.batches.records import records_to_trace
from setwatt_host.demo.folder import RULES, DemoFolder
from setwatt_host.demo.registers import RegisterBank
from setwatt_host.demo.run import is_stored
from setwatt_host.demo.stage import Cast, set_stage
from setwatt_host.markets.crosscheck import check_figure
from setwatt_host.site.control import ControlKeys
from setwatt_host.site.load import load_site
from setwatt_host.trace import Terms
from support.browser import Browser
from support.commands import setwatt, setwatt_json
from support.ercot import START_S, awards_file, price_files
from support.markets import unix
from support.portable import Rng, cases
from support.portable.metrics import Run, unruly_records
from support.processes import Processes
from support.sites import dnp3_table, unit_table, write_site
from support.stores import Store

GOVERNOR = "droop = 0.05\ngovernor_deadband_hz = 0.017"


class ErcotFolder(DemoFolder):
    def write_site(self, *arguments):
        super().write_site(*arguments)
        self.site.write_text(self.site.read_text().replace(f'"{RULES}"', f'"ercot"\n{GOVERNOR}'))


def play_an_hour(folder, runtime):
    """The set point is 200 ± 3 MW. The unit is 20 MW high from 00:15 to 00:45, and 20 MW low in
    the last quarter. The frequency is 59.95 Hz from 00:15, and falls further once at 00:40."""
    unit = RegisterBank(actual_mw=200)
    keys = ControlKeys(low_mw=40, high_mw=250, ramp_mw_per_min=600, follow_tolerance_mw=30)
    with set_stage(
        folder, Cast(runtime, "dnp3-tcp", keys, "a long password"), unit, START_S - 8
    ) as stage:
        for t in range(-8, 3664, 2):
            if t % 4 == 0:
                stage.order({"setpoint": round(200_000 + 3000 * math.sin(t * math.tau / 300))})
                stage.conductor.advance(0)
            unit.actual_mw = (unit.setpoint_mw or 200) + (0, 20, 20, -20, 0)[(t + 2) // 900]
            unit.frequency_hz = 59.9 if 2400 <= t < 2420 else 59.95 if 880 <= t < 2600 else 60.01
            unit.frequency_hz += t % 8 // 4 * 0.002  # or the gateway takes its meter for stuck
            stage.conductor.advance(2000)
        stage.ingest.wait_until(lambda: is_stored(str(folder.db), START_S + 3660), "store it all")


def test_an_hour_on_a_gateway_comes_out_of_the_store_as_dollars_on_a_page(tmp_path, runtime):
    folder = ErcotFolder(tmp_path)
    folder.prepare()
    play_an_hour(folder, runtime)
    hour = [folder.db, "--from", "2026-06-01 00:00", "--to", "2026-06-01 01:00"]

    messages = Store(folder.db, folder.keys).query("SELECT message FROM batches")
    figures = [f for (m,) in messages for part in read_units(m) for f in part.figures]
    signed = {figure.start_s: figure.values for figure in figures if figure.kind == "ercot"}
    scored = setwatt_json("score", *hour)["intervals"]
    assert [(unix(i["start"]), i["coverage"]) for i in scored] == [
        (START_S + 300 * n, 1) for n in range(12)
    ]
    for interval in scored:
        values = signed[unix(interval["start"])]
        assert values["gredp_kw"] == round(1000 * interval["gredp_mw"])
        assert values["gredp_ppm"] == pytest.approx(10_000 * interval["gredp_percent"], abs=0.51)
    assert scored[4]["gredp_mw"] == pytest.approx(20 - 0.032 / 2.983 * 250, abs=0.01)

    sold = ("2026-06-01 00:00,reg_up,10,14", "2026-06-01 00:00,reg_down,8,2")
    money = ["--prices", price_files(tmp_path), "--zone", "UNIT_RN"]
    money += ["--awards", awards_file(tmp_path, *sold), "--keys", folder.keys]
    report = setwatt_json("report", *hour, *money, "--out", folder.report)
    assert (report["verified"], report["coverage"]) == (True, 1)
    # $188 for regulation, less $125, nothing where it helped the frequency, and $50.
    assert float(report["total"]) == pytest.approx(188 - 125 - 50, abs=0.5)
    with Processes(folder.logs) as processes:
        browser = Browser(processes, tmp_path)
        browser.open(folder.report)
        browser.wait_for("#view", "Jun 1, 00:00:00 CDT")
        assert browser.text("#earned") == f"${report['total']}"
        assert "GREDP by month" in browser.text("#months")
        assert "helped frequency" in browser.text("#periods")
        assert not browser.reported("Runtime.exceptionThrown")


def test_property_the_host_computes_each_figure_again_and_no_other_passes():
    checked = 0
    for seed in range(cases(3)):
        rng = Rng(seed)
        low_mw, droop, deadband_mhz = rng.choice((-150, 40)), rng.choice((0.04, 0.0578)), seed % 37
        signed = {"low_kw": 1000 * low_mw, "storage": low_mw < 0}
        signed |= {"droop_ppm": round(droop * 1e6), "governor_deadband_mhz": deadband_mhz}
        terms = Terms("ercot", 10, low_mw, 200, low_mw < 0, droop, deadband_mhz / 1000)
        if seed % 3 == 2:
            signed["responsive_kw"], terms = 120_000, replace(terms, responsive_mw=120)
        stream = [
            one._replace(frequency_mhz=60_000 + rng.between(-40, 30) * rng.choice((1, 1, 1, 100)))
            for one in unruly_records(rng, 2 * 3600)
        ]
        source = records_to_trace(np.array(stream, dtype=np.int64), terms)
        restart = rng.between(1, len(stream) - 1)
        for part in (stream[:restart], stream[restart:]):
            for figure in Run("ercot", **signed).feed(part).figures:
                assert check_figure(figure, source, part[0].time_s) is None, seed
                name = rng.choice(sorted(figure.values))
                wrong = figure._replace(values=figure.values | {name: figure.values[name] + 1100})
                assert name in check_figure(wrong, source, part[0].time_s), seed
                checked += figure.kind == "ercot"
    assert checked > 30


def site(folder, keys, rules="ercot"):
    unit = unit_table('tcp = "127.0.0.1:5020"', keys=f"ramp_mw_per_min = 10\n{keys}", rules=rules)
    return write_site(folder, dnp3_table() + unit)


def test_the_governor_is_among_the_signed_terms(tmp_path):
    keys = "droop = 0.0578\ngovernor_deadband_hz = 0\nresponsive_mw = 120.5"
    terms = load_site(site(tmp_path, keys)).compile()["units"][0]["terms"]
    signed = {"droop_ppm": 57_800, "governor_deadband_mhz": 0, "responsive_kw": 120_500}
    assert terms.items() >= signed.items()


@pytest.mark.parametrize(
    ("keys", "rules", "words"),
    [
        ("", "ercot", "add droop, such as 0.05 for 5 %, and governor_deadband_hz"),
        ("droop = 5\ngovernor_deadband_hz = 0.017", "ercot", "write 5 % as 0.05"),
        ("droop = 0.05\ngovernor_deadband_hz = 17", "ercot", "write 17 mHz as 0.017"),
        (f"{GOVERNOR}\nresponsive_mw = 500", "ercot", "use at most 160"),
        (GOVERNOR, "pjm-2025", 'droop is for rules = "ercot" alone'),
    ],
)
def test_a_mistake_in_the_governors_keys_gets_one_message(tmp_path, keys, rules, words):
    complaint = setwatt("check", site(tmp_path, keys, rules), status=2).stderr
    assert words in complaint and complaint.count("\n") == 1


def test_an_ercot_unit_must_read_the_frequency(tmp_path):
    path = site(tmp_path, GOVERNOR)
    path.write_text(path.read_text().replace("frequency =", "# "))
    assert 'rules = "ercot" needs a frequency point' in setwatt("check", path, status=2).stderr
