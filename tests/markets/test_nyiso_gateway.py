"""A gateway measures and signs NYISO's pickups, and they come out of the store as dollars."""

import re
import socket
from contextlib import ExitStack

import numpy as np
import pytest

from setwatt.telemetry import record
from setwatt_host.batches.payload import read_units
from setwatt_host.batches.records import records_to_trace
from setwatt_host.launch import firmware_command
from setwatt_host.markets.crosscheck import check_figure
from setwatt_host.site.load import load_site
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.master import Dnp3Master
from setwatt_host.trace import Terms
from support.commands import setwatt, setwatt_json
from support.markets import MIDNIGHT_S, table
from support.micropython import micropython
from support.modbus_devices import Device, registers, serving
from support.modbus_rig import holding, unit
from support.nyiso import awards_file
from support.portable import Rng, cases
from support.portable.metrics import START_S, Run, records
from support.processes import free_port, wait_until
from support.sites import dnp3_table, write_site
from support.spools import spooled_batches
from support.stores import Store

RULES = "nyiso-movement"


def stored(stream):
    return records_to_trace(np.array(stream, dtype=np.int64), Terms(RULES, 10, 0, 200))


def signed(stream):
    return [figure for figure in Run(RULES).feed(stream).figures if figure.kind == "pickup"]


def pickup_records(call_s, end_s):
    """The unit climbs 10 kW a second from the call."""
    climb = lambda t: 100_000 + 10 * max(0, t - call_s)  # noqa: E731
    asked = lambda t: 120_000 if call_s <= t < end_s else 100_000  # noqa: E731
    return [
        *records(call_s, asked, climb),
        *records(end_s - call_s, asked, climb, call_s, state=record.ON_CONTROL | record.PICKUP),
        *records(60, asked, climb, end_s),
    ]


@pytest.mark.parametrize(("length_s", "deadline_s"), [(600, 600), (604, 600), (240, 240)])
def test_the_figure_runs_from_the_call_to_the_deadline(length_s, deadline_s):
    [figure] = signed(pickup_records(100, 100 + length_s))
    assert (figure.start_s - START_S, figure.end_s - figure.start_s) == (100, deadline_s)
    assert figure.values == {
        "call_kw": 100_000,
        "target_kw": 120_000,
        "deadline_kw": 100_000 + 10 * deadline_s,
    }


def test_a_pickup_that_the_records_do_not_bear_out_is_flagged():
    stream = pickup_records(100, 700)
    [figure], source = signed(stream), stored(stream)
    assert check_figure(figure, source, START_S) is None
    for name, kw in figure.values.items():
        altered = figure._replace(values=figure.values | {name: kw + 2})
        assert f"the gateway's {name} is" in check_figure(altered, source, START_S)
    for moved in ({"start_s": figure.start_s + 4}, {"end_s": figure.end_s - 4}):
        assert "no such interval" in check_figure(figure._replace(**moved), source, START_S)


def test_property_the_host_agrees_with_each_pickup_through_gaps_and_bad_readings():
    count = 0
    for seed in range(cases(4)):
        rng, stream, time_s = Rng(seed), [], START_S
        for turn in range(30):
            state = record.PICKUP * (turn % 2)
            for _ in range(rng.choice((1, 2, 40, 149, 150, 151, 200))):
                time_s += 4 * (rng.choice((2, 200)) if rng.between(0, 300) == 0 else 1)
                levels = [rng.between(50_000, 150_000) for _ in range(4)]
                quality = rng.between(0, 15) if rng.chance(20) else 0
                stream.append(record.Record(time_s, *levels, 0, 0, 0, 0, state, quality))
        source, restart = stored(stream), rng.between(1, len(stream) - 1)
        for part in (stream[:restart], stream[restart:]):
            for figure in signed(part):
                assert check_figure(figure, source, part[0].time_s) is None, seed
                count += 1
    assert count > 8 * cases(4)


ACTUAL, REACTIVE, AVR, SETPOINT, REACTIVE_SETPOINT = 0, 2, 4, 100, 110
POINTS = {
    "actual": holding(ACTUAL),
    "reactive": holding(REACTIVE),
    "avr": holding(AVR, "uint16"),
    "setpoint": holding(SETPOINT),
    "reactive_setpoint": holding(REACTIVE_SETPOINT, more="limits = [-40, 60]"),
}


class Generator(Device):
    """It obeys at once, but cannot pass 115 MW or 45 MVAr."""

    def __init__(self):
        super().__init__()
        self.put(0, [*registers(100.0), *registers(5.0), 1])

    async def _on_request(self, function, start, address, count, stored, written):
        for order, reading, most in (
            (SETPOINT, ACTUAL, 115.0),
            (REACTIVE_SETPOINT, REACTIVE, 45.0),
        ):
            if written and address == order:
                self.put(reading, min(list(written), registers(most)))  # positive floats sort so
        return await super()._on_request(function, start, address, count, stored, written)


def price_files(folder):
    reserves = "10 Min Spinning Reserve,10 Min Non-Synchronous Reserve,30 Min Operating Reserve"
    ends = [f"01/06/2025 00:{minute:02}:00" for minute in range(5, 60, 5)]
    return [
        table(folder, "damasp.csv", f"Time Stamp,{reserves}", "01/06/2025 00:00,6,0,0"),
        table(folder, "rtasp.csv", f"Time Stamp,{reserves}", *(f"{end},9,0,0" for end in ends)),
        table(folder, "lbmp.csv", "Time Stamp,LBMP", *(f"{end},120" for end in ends)),
    ]


def test_a_pickup_and_mvar_requests_come_out_of_the_store_as_dollars(tmp_path, processes, runtime):
    if runtime == "micropython":
        micropython()
    generator, port = Generator(), free_port()
    with ExitStack() as stack:
        modbus = f'tcp = "127.0.0.1:{stack.enter_context(serving([generator]))}"\ntimeout_ms = 5000'
        keys = unit("g1", modbus, POINTS).replace("pjm-2015", RULES)
        site = write_site(tmp_path, dnp3_table(port) + keys, "batch_seconds = 60")
        conductor = stack.enter_context(Conductor(MIDNIGHT_S))
        config = load_site(site).compile() | {"stepped_clock": conductor.port}
        command, environment = firmware_command(config, runtime)
        gateway = processes.start("gateway", command, env=environment)
        conductor.meet_gateway()
        gateway.wait_for("started setwatt")
        link = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        master = Dnp3Master(link.fileno(), config["dnp3"]["masters"][0]["points"])

        def at(seconds, **orders):
            while conductor.utc_ms < 1000 * (MIDNIGHT_S + seconds):
                conductor.advance(1000)
            if orders:
                master.order(orders)

        def console(words):
            return " ".join(setwatt("console", site, "-c", words).stdout.split())

        at(5, setpoint=100_000)
        at(21, reactive_setpoint=30_000)
        at(301, reserve_pickup=1)
        at(301, setpoint=120_000)
        at(500)
        assert re.search(r"Pickup 40\d s to the deadline", console("score"))
        at(641, reactive_setpoint=50_000)
        at(905, setpoint=100_000)
        shown = console("score")
        assert "at the call 100.000 MW Pickup, target 120.000 MW" in shown
        assert "at the deadline 115.000 MW" in shown
        generator.put(AVR, [0])
        at(1261)
        assert "alarm g1 avr_off" in gateway.output()
        generator.put(AVR, [1])
        at(1501)
        assert "alarm_cleared g1 avr_off" in gateway.output()
        wait_until(lambda: len(list(spooled_batches(tmp_path))) >= 25, "the last batch")
    store = Store(tmp_path / "telemetry.db", tmp_path / "keys")
    store.deliver(*spooled_batches(tmp_path))
    kinds = [figure.kind for figure in signed_figures(tmp_path)]
    assert kinds.count("pickup") == 1
    assert (store.verify().ok, store.verify().figures) == (True, len(kinds))

    rows = [(s, "spinning", 20, mw) for s, mw in ((0, 20), (300, 0), (900, 20))]
    words = [store.db, "--rules", "nyiso-reserves,nyiso-voltage", "--to", "2025-01-06 00:25"]
    words += ["--awards", awards_file(tmp_path, *rows, (0, "energy", 100, 100))]
    words += [word for file in price_files(tmp_path) for word in ("--prices", file)]
    words += ["--voltage-rate", 1488, "--paid-mvar", 60, "--capacity-contract"]
    words += ["--lagging-mvar", 60, "--leading-mvar", 40]
    items = {n: float(d) for n, d in setwatt_json("settle", *words)["item_totals"].items()}
    assert items == {
        "spinning_day_ahead_payment": 20 * 6 * 25 / 60,
        "spinning_balancing_payment": -20 * 9 * 10 / 60,
        "reserve_energy_payment": pytest.approx(15 * 120 * 10 / 60, abs=2),  # less the first 4 s
        "voltage_payment": 4.17,
        "voltage_penalty_charge": -1488 * 60 / 12,
    }
    page = tmp_path / "report.html"
    report = setwatt_json("report", *words, "--keys", store.keys, "--out", page)
    assert (report["verified"], float(report["total"])) == (
        True,
        pytest.approx(sum(items.values())),
    )
    for told in (
        "the unit gave 15.0 of 20.0 MW in 600 s",
        "Request for 30.00 MVAr at 2025-01-06 00:00:20 EST: passed",
        "Request for 50.00 MVAr at 2025-01-06 00:10:40 EST: failed, at 45.00 MVAr",
        "spinning day ahead payment $50.00",
        "voltage penalty charge −$7,440.00",
        "The AVR was out of automatic",
    ):
        assert told in page.read_text()
    assert "makes no use of" not in page.read_text()


def signed_figures(folder):
    parts = (part for batch in spooled_batches(folder) for part in read_units(batch))
    return [figure for part in parts for figure in part.figures]
