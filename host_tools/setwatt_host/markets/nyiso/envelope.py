"""The modified AGC signal, the 30-second envelope and the control error (manual, Attachment D)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setwatt_host.markets.grid import WATTS_PER_MW, watts
from setwatt_host.trace import Floats

SCAN_S = 6
SCANS = 5


class Seed(NamedTuple):
    """All that the modified signal remembers at a scan."""

    modified_mw: float
    lead: int = 0
    """The sign of AGC signal − modified signal at the scan before."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A value for each scan; NaN until 30 s of unbroken signal precede it."""

    modified_mw: Floats
    upper_mw: Floats
    lower_mw: Floats
    error_mw: Floats
    lead: list[int]

    def seed(self, scan: int) -> Seed | None:
        modified_mw = float(self.modified_mw[scan])
        return None if math.isnan(modified_mw) else Seed(modified_mw, self.lead[scan])


def envelope(
    agc_mw: Floats, actual_mw: Floats, response_mw_per_min: float | Floats, seed: Seed | None = None
) -> Envelope:
    """From readings 6 s apart. Without a seed, and after a gap, M starts at the AGC signal."""
    actual_w = watts(actual_mw)
    agc_w = np.where(np.isnan(actual_w), np.nan, watts(agc_mw))
    steps_w = watts(np.broadcast_to(response_mw_per_min, agc_w.shape) * SCAN_S / 60).tolist()
    modified_w, leads = _modified_signal(agc_w.tolist(), actual_w.tolist(), steps_w, seed)

    # M at this scan and the four before; A at the five before.
    count = max(0, len(agc_w) - SCANS)
    levels_w = np.array(
        [modified_w[SCANS - back :][:count] for back in range(SCANS)]
        + [agc_w[SCANS - back :][:count] for back in range(1, SCANS + 1)]
    )
    upper_w, lower_w = np.full((2, len(agc_w)), np.nan)
    upper_w[SCANS:], lower_w[SCANS:] = levels_w.max(axis=0), levels_w.min(axis=0)
    error_w = np.maximum(0, np.maximum(lower_w - actual_w, actual_w - upper_w))
    return Envelope(
        modified_w / WATTS_PER_MW,
        upper_w / WATTS_PER_MW,
        lower_w / WATTS_PER_MW,
        error_w / WATTS_PER_MW,
        leads,
    )


def _modified_signal(
    agc_w: list[float], actual_w: list[float], steps_w: list[float], seed: Seed | None
) -> tuple[Floats, list[int]]:
    modified = float(round(seed.modified_mw * WATTS_PER_MW)) if seed else math.nan
    lead = seed.lead if seed else 0
    signals, leads = [], []
    for agc, actual, step_w in zip(agc_w, actual_w, steps_w, strict=True):
        if math.isnan(modified + agc):
            modified, lead = agc, 0
        signals.append(modified)
        leads.append(lead)
        start = modified
        # The two reversals: the unit is nearer the new signal, and moves on from where it is.
        if lead > 0 and 2 * agc - start < actual < start:
            modified = actual - step_w if agc < actual - step_w else agc
        elif lead < 0 and 2 * agc - start > actual > start:
            modified = actual + step_w if agc > actual + step_w else agc
        elif agc > start + step_w:
            modified = start + step_w
        elif agc < start - step_w:
            modified = start - step_w
        else:
            modified = agc
        lead = (agc > start) - (agc < start)
    return np.array(signals), leads
