import struct

from setwatt.dnp3 import codes
from setwatt.dnp3.counters import Counters
from setwatt.dnp3.tracing import Decoder
from setwatt.spool.kept import Kept
from setwatt.telemetry import record
from support.portable import Rng, cases
from support.portable.dnp3 import (
    CLASS_0,
    CLASS_3,
    START_UTC_MS,
    Bench,
    counter_rows,
    octets,
    time_object,
)

GOOD, BROKEN = codes.ONLINE, codes.ONLINE | codes.DISCONTINUITY
KW_FOR_ONE_KWH_A_RECORD = 900


class Meter(Bench):
    """Counter 0 is the energy out, and 1 the energy in. It begins with the first gap reported."""

    def __init__(self, kept=None, freeze_s=0, kwh_per_count=(1, 1), deadband=10**6):
        super().__init__(points=counter_rows(kwh_per_count, deadband))
        self.kept = kept or Kept()
        self.device.counters = Counters("", [self.device.points], freeze_s, self.kept)
        if kept is None:
            self.run(0)
            self.ask(codes.FREEZE, "140006")
            self.drain(CLASS_3 + CLASS_0)

    def run(self, kw, records=1, quality=0):
        for _ in range(records):
            taken = record.Record(self.utc_ms // 1000, 0, kw, 0, kw, 0, 0, 0, 0, 0, quality)
            self.tick(4000)
            self.device.counters.add_record("g0", taken)

    def count(self, group=codes.COUNTER, index=0):
        """The count and its flags."""
        flags, count = struct.unpack(
            "<BI", self.read(bytes((group, 1, 0, index, index))).objects[7:]
        )
        return count, flags

    def restarted(self, **changes):
        kept = Kept()
        kept.recovered = dict(self.kept.values)
        meter = Meter(kept, **changes)
        meter.utc_ms = self.utc_ms
        return meter


def test_an_hour_at_100_mw_is_100_mwh_and_charging_counts_apart():
    meter = Meter()
    meter.run(100_000, 900)
    meter.run(-18_000, 450)
    assert (meter.count(index=0), meter.count(index=1)) == ((100_000, GOOD), (9000, GOOD))


def test_property_no_fraction_is_lost_at_any_size_scale_or_restart():
    for seed in range(cases(10)):
        rng = Rng(seed)
        scale = rng.choice(((1, 1), (1, 1000), (100, 1), (5, 2)))
        meter, top_kw, kw_seconds = Meter(kwh_per_count=scale), rng.choice((100, 1_300_000)), 0
        for _ in range(60):
            kw = rng.between(-top_kw, top_kw)
            meter.run(kw)
            kw_seconds += 4 * max(0, kw)
            meter = meter.restarted(kwh_per_count=scale) if rng.chance(5) else meter
        assert meter.count()[0] == kw_seconds * scale[1] // (3600 * scale[0]), seed


def test_a_count_wraps_at_32_bits_and_its_short_form_at_16():
    meter = Meter(kwh_per_count=(1, 1000))
    meter.run(1_800_000, 2200)
    assert meter.count() == (4_400_000_000 - 2**32, GOOD)
    assert meter.read("140200 0000").objects[7:] == struct.pack("<BH", 1, 4_400_000_000 % 2**16)


def test_a_frozen_count_stands_while_the_counter_runs_on():
    meter = Meter()
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 5)
    assert not meter.ask(codes.FREEZE, "140006").errors
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 2)
    assert (meter.count(), meter.count(codes.FROZEN_COUNTER)) == ((7, GOOD), (5, GOOD))
    assert meter.ask(codes.FREEZE_CLEAR_NO_ACK, "140006") is None
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 1)
    assert (meter.count(), meter.count(codes.FROZEN_COUNTER)) == ((1, GOOD), (7, GOOD))


def test_a_freeze_takes_only_the_counters_that_it_names_and_comes_by_broadcast_too():
    meter = Meter()
    meter.run(-KW_FOR_ONE_KWH_A_RECORD, 3)
    assert meter.ask(codes.FREEZE, "140017 02 00 07").errors == codes.PARAMETER_ERROR
    assert meter.count(codes.FROZEN_COUNTER, 1)[0] == 0
    assert meter.ask(codes.FREEZE_NO_ACK, "140000 0101", destination=0xFFFF) is None
    assert meter.count(codes.FROZEN_COUNTER, 1)[0] == 3


def test_a_repeated_freeze_and_clear_acts_once():
    meter = Meter()
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 5)
    for _ in range(2):
        meter.ask(codes.FREEZE_CLEAR, "140006", sequence=9)
    assert meter.count(codes.FROZEN_COUNTER) == (5, GOOD)


def test_every_variation_has_its_own_form():
    meter = Meter(deadband=0)
    meter.run(KW_FOR_ONE_KWH_A_RECORD * 258)
    meter.ask(codes.FREEZE, "140000 0000")
    long, short, stamp = octets("02010000"), octets("0201"), time_object(meter.utc_ms)[4:]
    flagged = {1: b"\1" + long, 2: b"\1" + short}
    timed = {5: flagged[1] + stamp, 6: flagged[2] + stamp}
    for group, forms in (
        (20, (flagged, {5: long, 6: short})),
        (21, (flagged, timed, {9: long, 10: short})),
    ):
        for variation, data in [pair for form in forms for pair in form.items()]:
            objects = meter.read(bytes((group, variation, 0, 0, 0))).objects
            assert objects == bytes((group, variation, 1, 0, 0, 0, 0)) + data
    for group in (22, 23):
        for variation, data in list(flagged.items()) + list(timed.items()):
            objects = meter.read(bytes((group, variation, 6))).objects
            assert objects == bytes((group, variation)) + octets("28 0100 0000") + data


def test_a_freeze_on_the_clock_has_the_periods_exact_energy_and_time():
    meter = Meter(freeze_s=60)
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 30)
    events = meter.read("170506").objects[5:]
    assert [events[at : at + 13] for at in (0, 26)] == [
        struct.pack("<HBI", 0, GOOD, count) + time_object(START_UTC_MS + 60_000 * minute)[4:]
        for minute, count in ((1, 14), (2, 29))
    ]


def test_a_count_that_missed_a_reading_says_so_until_it_is_read_and_in_the_next_freeze():
    for miss in (
        lambda meter: meter.run(0, quality=record.NO_ACTUAL_0),
        lambda meter: meter.run(0, quality=record.CLOCK_STEPPED),
        lambda meter: meter.tick(4000),
    ):
        meter = Meter()
        miss(meter)
        meter.run(0, 2)
        meter.drain(CLASS_3)
        assert [meter.count()[1] for _ in range(2)] == [BROKEN, GOOD]
        for flags in (BROKEN, GOOD):
            meter.ask(codes.FREEZE, "140006")
            assert meter.count(codes.FROZEN_COUNTER)[1] == flags


def test_a_count_is_offline_while_the_output_is_unknown_and_never_goes_without_its_flags():
    meter = Meter()
    meter.run(0, quality=record.NO_ACTUAL_1)
    assert meter.read("140500 0000").objects == octets("140101 0000 0000 40 00000000")


def test_counts_and_freezes_outlast_a_restart_but_not_a_change_of_scale():
    meter = Meter()
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 5)
    meter.ask(codes.FREEZE_CLEAR, "140006")
    meter.run(KW_FOR_ONE_KWH_A_RECORD, 2)
    again = meter.restarted()
    assert (again.count(), again.count(codes.FROZEN_COUNTER)) == ((2, codes.RESTART), (5, GOOD))
    again.tick(8000)
    again.run(KW_FOR_ONE_KWH_A_RECORD)
    assert again.count() == (3, BROKEN)
    rescaled = meter.restarted(kwh_per_count=(10, 1))
    rescaled.run(0)
    assert (rescaled.count(), rescaled.count(21)) == ((0, BROKEN), (0, codes.RESTART))


def test_a_trace_shows_counts():
    meter = Meter(kwh_per_count=(1, 1000))
    meter.run(1_800_000, 1500)
    meter.run(0, quality=record.NO_ACTUAL_0)
    (line,) = Decoder().feed(meter.feed(meter.frames(meter.request(1, "140100 0000"))[0]))
    assert line.endswith("g20v1 0=3000000000(discontinuity)")


def test_a_count_is_not_shown_or_frozen_as_good_while_no_records_are_made():
    for function, group in ((codes.READ, codes.COUNTER), (codes.FREEZE, codes.FROZEN_COUNTER)):
        meter = Meter()
        meter.tick(20_000)
        meter.ask(function, "140006")
        assert meter.count(group) == (0, 0)
