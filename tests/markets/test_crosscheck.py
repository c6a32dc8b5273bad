"""The gateway's streaming figures against the host's, which are computed another way."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from setwatt.telemetry import record
from setwatt_host.batches.records import records_to_trace
from setwatt_host.markets import score
from setwatt_host.markets.crosscheck import check_figure
from setwatt_host.markets.isone.audit import audit
from setwatt_host.trace import Terms
from support.portable import Rng, cases
from support.portable.metrics import RULES, START_S, Run, records, unruly_records

# By rule set: the gateway's figure and value, and the host's, as `score` gives it.
SCORES = {
    "pjm-2015": ("pjm-2015", "score_ppm"),
    "pjm-2025": ("pjm-2025", "score_ppm"),
    "nyiso-capacity": ("nyiso", "index_ppm"),
    "nyiso-movement": ("nyiso", "index_ppm"),
    "isone-hourly": ("perfagc", "estimate_ppm"),
    "isone-5min": ("perfagc", "estimate_ppm"),
}


def stored(stream, rules, response_kw_per_min):
    terms = Terms(rules, response_kw_per_min / 1000, 0, 200)
    return records_to_trace(np.array(stream, dtype=np.int64), terms)


@pytest.mark.parametrize("rules", RULES)
def test_property_no_honest_figure_is_flagged_through_gaps_and_restarts(rules):
    kinds = Counter()
    for seed in range(cases(3)):
        rng = Rng(seed * len(RULES) + RULES.index(rules))
        rate = rng.choice((7, 1_000, 3_333, 20_000))
        stream = list(unruly_records(rng, 4 * 3600))
        source = stored(stream, rules, rate)
        restart = rng.between(1, len(stream) - 1)
        for part in (stream[:restart], stream[restart:]):
            for figure in Run(rules, rate).feed(part).figures:
                assert check_figure(figure, source, part[0].time_s) is None, seed
                kinds[figure.kind] += 1
    assert kinds.keys() >= {"tracking", "perfagc", SCORES[rules][0]}


@pytest.mark.parametrize("rules", RULES)
def test_property_score_gives_the_gateways_figures_without_their_seeds(rules, monkeypatch):
    """Nor does the gateway leave out a figure, nor the host lose its state between blocks."""
    monkeypatch.setattr("setwatt_host.markets.measure.BLOCK_S", 1000)
    kind, name = SCORES[rules]
    for seed in range(cases(2)):
        rng = Rng(1000 + seed * len(RULES) + RULES.index(rules))
        rate = rng.choice((100, 3_333))
        stream = list(unruly_records(rng, 3 * 3600))
        figures = [f for f in Run(rules, rate).feed(stream).figures if f.kind == kind]
        signed = {figure.start_s: figure.values for figure in figures}
        for interval in score(stored(stream, rules, rate)).intervals:
            if interval.end_s > stream[-1].time_s - 600:
                continue
            values = signed.get(interval.start_s, {})
            assert (interval.score is None) == (name not in values), seed
            if name in values:
                streamed = interval.details.get("perfagc_tracking", interval.score)
                assert streamed == pytest.approx(values[name] / 1e6, abs=1e-5), seed
            if name in values and "aauce_kw" in values:
                assert interval.details["aauce_mw"] == pytest.approx(
                    values["aauce_kw"] / 1e3, abs=1e-3
                )
            if "service_kw" in values:
                assert interval.mileage == pytest.approx(values["service_kw"] / 1e3, abs=1e-3)


def test_property_gateway_and_host_find_the_same_audit_intervals(monkeypatch):
    monkeypatch.setattr("setwatt_host.markets.isone.measurement.BLOCK_S", 1000)
    found = 0
    for seed in range(cases(12)):
        rng = Rng(2000 + seed)
        rate = rng.choice((1_000, 1_333, 20_000))
        stream = list(unruly_records(rng, 4 * 3600))
        source = stored(stream, "isone-hourly", rate)
        figures = [f for f in Run("isone-hourly", rate).feed(stream).figures if "audit" in f.kind]
        spans = [(report.start_s, report.end_s) for report in audit(source).reports]
        assert spans == [(figure.start_s, figure.end_s) for figure in figures], seed
        assert not any(check_figure(figure, source, stream[0].time_s) for figure in figures), seed
        found += len(figures)
    assert found >= 5


@cache
def honest(kind):
    """A figure of a unit that ramps after each step of its signal, and the trace behind it."""
    rules = {"pjm-2015": kind, "pjm-2025": kind, "nyiso": "nyiso-capacity"}.get(kind, "isone-5min")

    def setpoint_kw(t):
        return 106_000 if t // 600 % 2 else 94_000

    def actual_kw(t):
        moved_kw = min(12_000, max(0, t % 600 - 20) * 30)
        return 94_000 + moved_kw if t // 600 % 2 else 106_000 - moved_kw

    stream = list(records(4400, setpoint_kw, actual_kw))
    figures = [f for f in Run(rules, 2_000).feed(stream).figures if f.kind == kind]
    return figures[-1], stored(stream, rules, 2_000)


KINDS = ("tracking", "perfagc", "pjm-2015", "pjm-2025", "nyiso", "isone-audit")


@pytest.mark.parametrize("kind", KINDS)
def test_any_value_that_is_off_by_over_a_thousandth_or_missing_is_named(kind):
    figure, source = honest(kind)
    assert check_figure(figure, source, START_S) is None
    for name in figure.values.keys() - {"before_w", "lead"}:
        wrong = figure.values | {name: figure.values[name] + (1100 if "ppm" in name else 2)}
        assert name in check_figure(figure._replace(values=wrong), source, START_S)
        del wrong[name]
        assert f"{name} is missing" in check_figure(figure._replace(values=wrong), source, START_S)


@pytest.mark.parametrize("kind", ["perfagc", "nyiso"])
def test_a_wrong_starting_state_shows_in_the_figures_that_follow_from_it(kind):
    figure, source = honest(kind)
    wrong = figure.values | {"before_w": figure.values["before_w"] + 9_000_000}
    assert check_figure(figure._replace(values=wrong), source, START_S)


@pytest.mark.parametrize("kind", KINDS)
def test_a_figure_for_a_time_without_records_is_flagged(kind):
    figure, source = honest(kind)
    moved = figure._replace(start_s=figure.start_s - 86_400, end_s=figure.end_s - 86_400)
    assert kind in check_figure(moved, source, 0)


def test_a_figure_that_cannot_be_checked_is_not_passed():
    figure, source = honest("nyiso")

    def problem(**changes):
        return check_figure(figure._replace(**changes), source, START_S)

    assert "cannot check" in problem(kind="caiso")
    assert "no time" in problem(start_s=2**62, end_s=2**62 + 300)
    assert "s long" in problem(end_s=2**40)
    assert "'bonus_kw' is unknown" in problem(values=figure.values | {"bonus_kw": 1})
    assert "terms" in check_figure(figure, replace(source, terms=None), START_S)


def test_figures_after_a_clock_step_rest_on_no_earlier_record():
    stream = list(records(1000, lambda t: 100_000 + t % 70 * 100, lambda t: 90_000))
    stream[100] = stream[100]._replace(quality=record.CLOCK_STEPPED)
    figure = Run("nyiso-capacity").feed(stream).figures[1]
    source = stored(stream, "nyiso-capacity", 10_000)
    assert figure.start_s < stream[100].time_s < figure.end_s
    assert check_figure(figure, source, stream[100].time_s) is None
    assert "checks" in check_figure(figure, source, START_S)


# As release 1's firmware gives them for the records of the test below.
SIGNED_BY_RELEASE_1 = {
    "pjm-2015": record.Figure("pjm-2015", START_S, START_S + 3600, {
        "windows": 360, "score_ppm": 861481, "accuracy_ppm": 1000000, "delay_ppm": 851111,
        "precision_ppm": 733333, "mileage_ppm": 6000000}),
    "pjm-2025": record.Figure("pjm-2025", START_S, START_S + 1800, {
        "marks": 180, "score_ppm": 800000, "mileage_ppm": 2400000}),
    "nyiso-capacity": record.Figure("nyiso", START_S + 600, START_S + 900, {
        "checks": 10, "index_ppm": 620000, "pce_kw": 0, "nce_kw": 24000, "aauce_kw": 1100,
        "before_w": 94000000, "lead": 0}),
}  # fmt: skip


@pytest.mark.parametrize("rules", SIGNED_BY_RELEASE_1)
def test_what_release_1_signed_verifies_beside_todays_different_figure(rules):
    def setpoint_kw(t):
        return 106_000 if t // 600 % 2 else 94_000

    stream = [
        one._replace(state=0) if 900 <= one.time_s - START_S < 1500 else one
        for one in records(4400, setpoint_kw, lambda t: setpoint_kw(t - 90))
    ]
    old, source = SIGNED_BY_RELEASE_1[rules], stored(stream, rules, 10_000)
    (new,) = (figure for figure in Run(rules).feed(stream).figures if figure[:3] == old[:3])
    assert new.values != old.values
    assert check_figure(old, source, START_S) is check_figure(new, source, START_S) is None
    between = {name: (value + new.values[name]) // 2 for name, value in old.values.items()}
    assert check_figure(old._replace(values=between), source, START_S)
