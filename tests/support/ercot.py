"""ERCOT's files as it publishes them, with made-up prices, and a unit that holds steady."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from setwatt_host.readers import write_trace
from setwatt_host.trace import Trace
from support.markets import table, unix

CENTRAL = ZoneInfo("America/Chicago")
START_S = unix("2026-06-01T00:00-05:00")
GOVERNOR = ["--high-mw", 200, "--droop", 0.05, "--governor-deadband-hz", 0.017]


def unit(setpoint, actual, frequency=60.0, seconds=900, start_s=START_S, assigned=np.nan):
    """Each is a number, or a function of the seconds since the start."""
    t = np.arange(0, seconds, 4)

    def column(value):
        return np.broadcast_to(value(t) if callable(value) else value, t.shape).astype(float)

    further = {} if frequency is None else {"frequency_hz": column(frequency)}
    return Trace(start_s, 4, *map(column, (setpoint, actual, np.nan, assigned)), further=further)


def saved(folder, trace):
    write_trace(trace, folder / "trace.csv")
    return folder / "trace.csv"


def deliveries(start_s, end_s, step_s):
    """The start, and ERCOT's date, hour ending, quarter and flag."""
    for time_s in range(start_s, end_s, step_s):
        at = datetime.fromtimestamp(time_s, CENTRAL)
        yield time_s, f"{at:%m/%d/%Y}", at.hour + 1, at.minute // 15 + 1, "NY"[at.fold]


def price_files(folder, start_s=START_S, seconds=3600, energy=50, up=(12, 8), down=(6, 2)):
    """`up` and `down` are day-ahead and real-time. A price may be a function of the time."""
    hours, quarters = (list(deliveries(start_s, start_s + seconds, s)) for s in (3600, 900))
    services = {"REGUP": up, "REGDN": down, "RRS": (77, 77)}

    def at(price, time_s):
        return price(time_s) if callable(price) else price

    folder = folder / "prices"
    folder.mkdir(exist_ok=True)
    table(
        folder,
        "dam.csv",
        "DeliveryDate,HourEnding,AncillaryType,MCPC,DSTFlag",
        *(
            f"{day},{hour:02}:00,{name},{at(prices[0], t)},{flag}"
            for t, day, hour, _, flag in hours
            for name, prices in services.items()
        ),
    )
    table(
        folder,
        "rt.csv",
        "DeliveryDate,DeliveryHour,DeliveryInterval,RepeatedHourFlag,ASType,MCPC",
        *(
            f"{day},{hour},{quarter},{flag},{name},{at(prices[1], t)}"
            for t, day, hour, quarter, flag in quarters
            for name, prices in services.items()
        ),
    )
    table(
        folder,
        "spp.csv",
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
        "SettlementPointPrice,DSTFlag",
        *(
            f"{day},{hour},{quarter},{name},{price},{flag}"
            for t, day, hour, quarter, flag in quarters
            for name, price in (("HB_NORTH,HU", 999), ("UNIT_RN,RN", at(energy, t)))
        ),
    )
    return folder


def awards_file(folder, *rows):
    return table(folder, "awards.csv", "time,product,day_ahead_mw,real_time_mw", *rows)
