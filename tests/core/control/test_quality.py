"""Nothing unknown, impossible or frozen reaches the ISO, or the record, as good."""

from setwatt.journal import Journal
from setwatt.telemetry.record import NO_ACTUAL_0, NO_ACTUAL_1, NO_FREQUENCY
from setwatt.unit import Unit
from support.portable import ManualClock
from support.portable.control import control_settings

TOLD = ("actual", "online", "on_control", "capability")


class Watched:
    def __init__(self, **readings):
        self.clock = ManualClock()
        self.readings = dict(readings, actual=150_000)
        terms = {"rules": "pjm-2015", "response_kw_per_min": 6000, "storage": False}
        terms.update(low_kw=40_000, high_kw=160_000)
        settings = {"id": "g1", "control": control_settings(), "terms": terms, "stale_ms": 5000}
        self.unit = Unit(
            dict(settings, measured=list(self.readings)), self.clock, Journal(self.clock)
        )
        self.run(4)

    def run(self, seconds, setpoint_kw=150_000, **readings):
        """The last record's quality."""
        self.readings.update(readings)
        for _ in range(seconds // 2):
            self.unit.observe(self.readings)
            self.unit.order("dnp3", {"setpoint": setpoint_kw})
            record, _ = self.unit.take_reading(self.clock.utc_ms() // 1000)
            self.clock.advance(2000)
        return record.quality & (NO_ACTUAL_0 | NO_ACTUAL_1 | NO_FREQUENCY)

    def told(self, names=TOLD):
        return [self.unit.value(name) for name in names]


def test_a_tripped_unit_is_not_said_to_be_online_or_able_to_regulate():
    watched = Watched()
    assert watched.told() == [150_000, 1, 1, 30_000]
    watched.run(4, actual=0)
    assert watched.told() == [0, None, 0, 0]


def test_an_impossible_reading_is_bad_on_the_links_and_in_the_record():
    watched = Watched(frequency=60_000)
    assert watched.run(4) == 0
    assert (
        watched.run(4, actual=655_350, frequency=655_350)
        == NO_ACTUAL_0 | NO_ACTUAL_1 | NO_FREQUENCY
    )
    assert watched.told() == [None, None, 0, None] and watched.told(["frequency"]) == [None]


def test_a_frozen_meter_is_bad_on_the_links_and_in_the_record():
    watched = Watched(frequency=60_000)
    assert watched.run(132, 147_200) == NO_ACTUAL_0 | NO_ACTUAL_1
    assert watched.told() == [None, None, 1, None]


def test_a_limit_that_is_stale_is_not_given_as_the_last_one():
    watched = Watched(high_limit=155_000, online=1)
    watched.run(4, online=0, high_limit=120_000)
    assert watched.told(["low_limit", "high_limit"]) == [40_000, 120_000]
    watched.run(4, high_limit=None)
    assert watched.told(["low_limit", "high_limit"]) == [40_000, None]


def test_nothing_is_believed_of_a_controller_that_has_stalled():
    watched = Watched(controller_heartbeat=1, online=1)
    watched.run(12)
    assert watched.told() == [None, None, 0, None]


def test_a_reading_that_control_does_not_use_may_go_stale():
    watched = Watched(voltage=230_000)
    watched.run(4, voltage=None)
    assert watched.told() == [150_000, 1, 1, 30_000]


def test_a_frequency_that_sticks_off_nominal_is_bad():
    for frequency_mhz, quality in ((60_000, 0), (59_950, NO_FREQUENCY)):
        watched = Watched(frequency=frequency_mhz)
        assert watched.run(880) == 0 and watched.run(40) == quality
        assert watched.run(4, frequency=59_951) == 0


def test_a_charge_that_sticks_while_energy_flows_is_bad():
    watched = Watched(state_of_charge=500)
    watched.run(1800)
    assert watched.told(["state_of_charge"]) == [500]
    watched.run(200)
    assert watched.told(["state_of_charge"]) == [None]
    watched.run(4, state_of_charge=499)
    assert watched.told(["state_of_charge"]) == [499]


def test_the_setpoint_of_a_lost_signal_is_bad():
    watched = Watched()
    watched.clock.advance(31_000)
    watched.unit.step()
    assert watched.told(["setpoint", "waiting_for"]) == [None, 1]
