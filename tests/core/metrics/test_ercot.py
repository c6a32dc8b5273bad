"""Worked cases for the gateway's GREDP and ESREDP."""

from setwatt.telemetry import record
from support.portable.metrics import Run, records


def run(setpoint_kw, actual_kw, seconds=304, terms=None, **fields):
    stream = records(seconds, lambda t: setpoint_kw, lambda t: actual_kw, **fields)
    return Run("ercot", droop_ppm=50_000, governor_deadband_mhz=17, **(terms or {})).feed(stream)


def test_the_check_value():
    done = run(100_000, 105_000, frequency_mhz=59_950)
    assert done.values("ercot") == [
        {
            "readings": 150,
            "asp_kw": 100_000,
            "atg_kw": 105_000,
            "aepfr_kw": 2213,
            "gredp_kw": 2787,
            "gredp_ppm": 27_875,
            "score_ppm": 1_000_000,
        }
    ]
    assert ("GREDP", "2.787 MW") in done.metrics.summary()


def test_a_store_responds_with_its_whole_range_and_has_no_percentage_at_rest():
    done = run(0, 0, terms={"storage": True, "low_kw": -98_300}, frequency_mhz=60_077)
    (values,) = done.values("ercot")
    assert (values["aepfr_kw"], values["gredp_kw"], values["score_ppm"]) == (-6000, 6000, 500_000)
    assert "gredp_ppm" not in values
    assert ("ESREDP", "6.000 MW") in done.metrics.summary()


def test_without_a_frequency_there_is_no_figure():
    assert not run(1000, 1000, frequency_mhz=60_000, quality=record.NO_FREQUENCY).values("ercot")
    assert not run(1000, 1000, frequency_mhz=50_000).values("ercot")


def test_a_unit_that_strays_raises_the_alarm_in_three_minutes_though_it_does_not_regulate():
    done = run(100_000, 92_000, 300, frequency_mhz=60_000, assigned_kw=0)
    done.feed(records(400, lambda t: 100_000, lambda t: 99_000, 300, frequency_mhz=60_000))
    assert done.log.entries == [(176, "alarm", "poor_score"), (476, "clear", "poor_score")]


def test_a_unit_under_its_low_limit_raises_no_alarm():
    assert not run(0, 30_000, terms={"low_kw": 40_000}, frequency_mhz=60_000).log.entries
