from setwatt.journal import Journal
from setwatt.spool.spans import MAX_SPANS, Spans
from setwatt.spool.timeline import Timeline
from setwatt.telemetry import record
from setwatt.unit.recorder import Recorder
from support.portable import ManualClock, Rng, cases

START_S = 1_767_225_600
YEAR_S = 365 * 86_400


class Controller:
    signal_lost = basepoint_assumed = local_hold = pickup = False
    on_control = True
    agc_state, unit_mode = 1, 2
    setpoint_kw = command_kw = basepoint_kw = 100_000
    assigned_kw = 10_000


class Site:
    """The gateway's cycle, with a meter that reads out the second in which it is read."""

    def __init__(self, utc_s=START_S):
        self.clock = ManualClock(1000 * utc_s)
        self.recorded = Spans([])
        self.records = []
        self.start()

    def start(self):
        self.journal = Journal(self.clock)
        self.timeline = Timeline(self.recorded, self.journal)
        self.recorder = Recorder()

    def run(self, seconds, scan_ms=500):
        for _ in range(1000 * seconds // scan_ms):
            if self.timeline.has_stepped(self.clock):
                self.recorder.note_clock_step()
            time_s = self.timeline.reading_due(self.clock)
            actual_kw = self.clock.utc_ms() // 1000 % 1_000_000
            taken = time_s and self.recorder.take_reading(time_s, Controller, actual_kw, None)
            if taken:
                self.records.append(taken)
                self.recorded.add(taken.time_s)
            self.clock.advance(scan_ms)

    def step(self, seconds):
        self.clock.set_utc(self.clock.utc_ms() + int(1000 * seconds))

    def times(self):
        return [each.time_s - START_S for each in self.records]

    def flagged(self):
        return [
            each.time_s - START_S for each in self.records if each.quality & record.CLOCK_STEPPED
        ]

    def events(self, name):
        return [event.detail for event in self.journal.recent if event.name == name]

    def alarms(self):
        return sorted(alarm.name for alarm in self.journal.active_alarms())


def test_a_steady_clock_gives_a_record_every_four_seconds_and_no_event():
    for scan_ms in (100, 250, 1000):
        site = Site()
        site.run(20, scan_ms)
        assert (site.times(), site.flagged(), site.journal.recent) == ([0, 4, 8, 12, 16], [], [])


def test_nothing_is_recorded_until_the_clock_is_set():
    site = Site(946_684_800)
    site.run(20)
    assert (site.records, site.alarms()) == ([], ["clock_unset"])
    site.clock.set_utc(1000 * START_S)
    site.run(8)
    assert (site.times(), site.flagged(), site.alarms()) == ([0, 4], [0], [])


def test_a_time_that_no_reader_would_take_counts_as_unset():
    site = Site()
    site.step(8000 * YEAR_S)
    site.run(8)
    assert (site.records, site.alarms()) == ([], ["clock_unset"])


def test_a_step_forward_leaves_a_gap_and_pairs_no_readings_across_it():
    site = Site()
    site.run(5)
    site.step(13)
    site.run(8)
    assert (site.times(), site.flagged()) == ([0, 16, 20], [16])
    assert site.records[1].quality & record.NO_ACTUAL_0
    assert site.events("clock_stepped") == ["UTC stepped forward by 13.000 s"]
    assert (site.events("readings_missed"), site.alarms()) == ([], [])


def test_after_a_step_back_recording_waits_for_new_time():
    site = Site()
    site.run(100)
    site.step(-80)
    site.run(10)
    assert site.alarms() == ["clock_behind", "clock_stepped"]
    site.run(300)
    assert (site.times(), site.flagged()) == (list(range(0, 328, 4)), [100])
    assert site.alarms() == []


def test_a_clock_that_went_back_over_a_restart_doubles_nothing():
    site = Site()
    site.run(40)
    site.step(-20)
    site.start()
    site.run(28)
    assert (site.times(), site.flagged()) == (list(range(0, 48, 4)), [40])
    assert site.events("clock_stepped") == ["UTC stepped back by 16.000 s from the last record"]


def test_a_quick_restart_neither_doubles_a_record_nor_raises_an_alarm():
    site = Site()
    site.run(7, 100)
    site.step(-0.5)
    site.start()
    site.run(6)
    assert (site.times(), site.flagged(), site.journal.recent) == ([0, 4, 8], [], [])


def test_recording_resumes_at_once_when_a_jump_to_the_far_future_is_corrected():
    site = Site()
    site.run(8)
    site.step(70 * YEAR_S)
    site.run(8)
    site.step(-70 * YEAR_S)
    site.start()
    site.run(8)
    assert site.times() == [0, 4, 70 * YEAR_S + 8, 70 * YEAR_S + 12, 16, 20]


def test_the_first_record_after_times_that_a_fast_clock_took_is_flagged():
    # Or the gateway's figures would span records that they never saw, and fail `verify`.
    site = Site()
    site.run(8)
    site.step(20)
    site.run(4)
    site.step(-20)
    site.run(28)
    assert (site.times(), site.flagged()) == ([0, 4, 28, 12, 16, 20, 24, 32, 36], [28, 12, 32])
    assert not site.records[-2].quality & record.NO_ACTUAL_0


def test_a_late_cycle_misses_its_reading_and_says_so():
    site = Site()
    site.run(4)
    site.clock.advance(1100)
    site.run(6)
    assert site.times() == [0, 4, 8]
    assert [each.quality & record.NO_ACTUAL_0 for each in site.records] == [0, 1, 0]
    assert site.events("readings_missed") == ["1; the cycle ran late"]


def test_a_pause_between_two_looks_at_the_clock_is_no_step():
    class PausingClock(ManualClock):
        def utc_ms(self):
            self.advance(rng.choice((0, 3000)))
            utc_ms = super().utc_ms()
            self.advance(rng.choice((0, 3000)))
            return utc_ms

    rng, clock = Rng(1), PausingClock()
    timeline = Timeline(Spans([]), Journal(clock))
    assert not any(timeline.has_stepped(clock) for _ in range(50))


def test_a_value_that_no_meter_could_give_is_missing():
    taken = Recorder().take_reading(START_S + 2, Controller, 10**30, None)
    assert (taken.actual_1_kw, taken.quality & record.NO_ACTUAL_1) == (0, record.NO_ACTUAL_1)


def test_many_wild_jumps_take_bounded_memory_and_leave_the_true_time_free():
    spans = Spans([[START_S - 4000, START_S]])
    for years in range(1, 100):
        spans.add(START_S + years * YEAR_S)
    assert len(spans.spans) == MAX_SPANS
    assert spans.end_of(START_S - 4) and not spans.end_of(START_S + 4000)


def test_property_no_clock_doubles_a_record_or_misdates_a_reading():
    for seed in range(cases(10)):
        rng, site = Rng(seed), Site()
        for _ in range(60):
            site.run(rng.between(1, 20), rng.choice((250, 500, 1000)))
            mishap = rng.choice(("step", "step", "late", "restart"))
            if mishap == "step":
                site.step(rng.between(-2000, 2000) * rng.choice((0.001, 0.01, 0.1)))
            elif mishap == "late":
                site.clock.advance(rng.between(1, 5000))
            else:
                site.start()
        assert len(set(site.times())) == len(site.records) > 20
        for each in site.records:
            assert each.actual_1_kw == (each.time_s + 2) % 1_000_000
            assert each.quality & record.NO_ACTUAL_0 or each.actual_0_kw == each.time_s % 1_000_000
