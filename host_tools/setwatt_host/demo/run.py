"""The demo from start to end: the schedule, the run, and what the host makes of it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal

from setwatt_host import markets
from setwatt_host.demo.folder import RULES, DemoFolder
from setwatt_host.demo.play import Moment, play
from setwatt_host.demo.registers import RegisterBank
from setwatt_host.demo.stage import Cast, set_stage
from setwatt_host.errors import InputError
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.readers import Signal, write_trace
from setwatt_host.report import Store, write_report
from setwatt_host.sim import iso, units
from setwatt_host.site.control import ControlKeys
from setwatt_host.store.traces import stored_trace
from setwatt_host.trace import Trace
from setwatt_host.trace_sources import between
from setwatt_host.verify import Verification, verify_store

HOUR_S = 3600
# PJM's hour is final ten minutes after its end, and the batch that says so is sealed a minute on.
TAIL_S = 660
_LAST_BATCH_S = 4
# No RegA mileage goes with the demo's signal.
MILEAGE_RATIO = Decimal(1)


@dataclass(frozen=True)
class Outcome:
    verification: Verification
    scores: markets.Scores
    settlement: markets.Settlement


def make_schedule(keys: ControlKeys, signal: Signal | None, hours: int) -> Trace:
    """The ISO's setpoints, placed so that the run ends before now."""
    length_s = hours * HOUR_S + TAIL_S + _LAST_BATCH_S
    if signal is None:
        rate_per_min = keys.ramp_mw_per_min / keys.regulation_mw
        signal = Signal(iso.generated_signal(hours + 1, 0, rate_per_min), iso.SAMPLE_S)
    signal_s = len(signal.values) * signal.period_s
    if signal_s < hours * HOUR_S:
        raise InputError(
            f"The signal lasts {signal_s // 60} minutes, and the demo scores {60 * hours}. "
            "Give a longer signal, or fewer --hours."
        )
    start_s = (int(time.time()) - length_s) // HOUR_S * HOUR_S
    whole = units.schedule_for(keys, signal.values, signal.period_s, start_s)
    return whole.window(start_s, start_s + length_s)


def run_demo(
    folder: DemoFolder,
    cast: Cast,
    plant_name: str,
    schedule: Trace,
    speed: float,
    watch: Callable[[Iterable[Moment]], None],
) -> Outcome:
    """`watch` must take every moment."""
    plant = units.plant_for(plant_name, schedule)
    unit = RegisterBank(actual_mw=plant.output_mw)
    end_s = schedule.end_s // HOUR_S * HOUR_S
    with set_stage(folder, cast, unit, schedule.start_s - 1) as stage:
        watch(play(stage, schedule, plant, unit, speed))
        stage.ingest.wait_until(lambda: is_stored(str(folder.db), end_s + TAIL_S), "store it all")

    folder.write_prices(schedule.start_s, end_s + HOUR_S)
    stored = stored_trace(str(folder.db))
    write_trace(stored, folder.trace)
    scored_hours = between(stored, schedule.start_s, end_s)
    verification = verify_store(str(folder.db), folder.keys)
    report = write_report(
        folder.report,
        scored_hours,
        rules=RULES,
        prices=[folder.prices],
        options=markets.Options(mileage_ratio=MILEAGE_RATIO),
        store=Store(str(folder.db), verification=verification),
        subtitle=f"Demo: a model of a {plant_name} unit, on generated prices",
    )
    assert report.settlement is not None  # it was given prices
    return Outcome(verification, markets.score(scored_hours, RULES), report.settlement)


def is_stored(db: str, end_s: int) -> bool:
    """Whether the store runs up to `end_s` without a gap. Ingest may be writing to it."""
    if not any(health.batches for health in fleet_health(db)) or stored_trace(db).end_s < end_s:
        return False
    # Only now: after a stall the newest batch comes first, and opens a gap as it does.
    return not any(health.missing_batches for health in fleet_health(db))
