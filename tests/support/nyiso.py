"""Made-up awards, logs, prices and traces for NYISO's reserves and voltage support."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from setwatt_host.markets import Prices, read_awards
from setwatt_host.markets.awards import RESERVES
from setwatt_host.markets.clock import market_time
from setwatt_host.markets.nyiso.log import read_log
from setwatt_host.markets.nyiso.reserve_prices import DAY_AHEAD, REAL_TIME
from setwatt_host.markets.prices import Series, Step
from support.markets import MIDNIGHT_S, prices, table, trace


def _rows(rows):
    """Each begins with its seconds since MIDNIGHT_S."""
    return (
        ",".join(map(str, (market_time(MIDNIGHT_S + seconds).isoformat(), *cells)))
        for seconds, *cells in rows
    )


def awards_file(folder, *rows):
    return table(folder, "awards.csv", "time,product,day_ahead_mw,real_time_mw", *_rows(rows))


def awards(folder, *rows):
    return read_awards(awards_file(folder, *rows))


def log_file(folder, *rows):
    whole = ((*row, "", "")[:4] for row in rows)
    return table(folder, "log.csv", "time,event,value,minutes", *_rows(whole))


def log(folder, *rows):
    return read_log(log_file(folder, *rows))


def reserve_prices(day_ahead, real_time, **others):
    """The same for each product: one value, or a list by the hour and by five minutes."""
    series = dict(prices(**others).series)
    for names, given, step_s in ((DAY_AHEAD, day_ahead, 3600), (REAL_TIME, real_time, 300)):
        values = given if isinstance(given, list) else [given] * (86_400 // step_s)
        steps = [
            Step(MIDNIGHT_S + i * step_s, MIDNIGHT_S + (i + 1) * step_s, Decimal(value))
            for i, value in enumerate(values)
            if value is not None
        ]
        series |= {names[product]: Series("", steps) for product in RESERVES}
    return Prices(series)


def levels(first, *changes):
    """A function of the seconds: `first`, and then each (seconds, level)."""
    times, values = zip((-np.inf, first), *changes, strict=True)
    return lambda t: np.array(values, float)[np.searchsorted(times, t, side="right") - 1]


def reactive_trace(seconds, mvar, asked=np.nan, *, avr=1, output=0, **others):
    """`output` is MW about 100."""
    made = trace(seconds, output, assigned_mw=0.0, **others)
    t = made.time_s - made.start_s
    columns = {"reactive_mvar": mvar, "reactive_setpoint_mvar": asked, "avr": avr}
    further = {n: c(t) if callable(c) else np.full(len(t), float(c)) for n, c in columns.items()}
    return replace(made, further=further)


def known(settlement):
    return {name: None if d is None else str(d) for name, d in settlement.item_totals.items()}
