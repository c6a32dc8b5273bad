"""What counts as healthy, on a clock that the test moves."""

from setwatt.journal import Journal
from setwatt.link_status import LinkStatus
from setwatt.update import trial
from support.portable import ManualClock

HEALTHY_S = 60


class Unit:
    id = "g1"
    actual_kw = 100_000

    def value(self, name):
        return self.actual_kw


class Spool:
    first_unreceipted = next_sequence = 0


class Gateway:
    def __init__(self):
        self.config = {"gateway": {"batch_seconds": 300}, "mqtt": {"receipts": "ingest"}}
        self.telemetry = Spool()
        self.clock = ManualClock()
        self.journal = Journal(self.clock)
        self.units_and_members = [Unit()]
        self.links = [LinkStatus(name, "") for name in ("mqtt", "dnp3", "console")]
        self.after_cycle = []
        for link in self.links:
            link.up = True


def verdict(script, before=lambda gateway: None):
    """The second at which the trial ends, and its failure. `script(gateway, second)` runs first."""
    gateway = Gateway()
    before(gateway)
    judge = trial.Trial(gateway, trial.working(gateway), HEALTHY_S, gateway.clock.now_ms)
    for second in range(1000):
        script(gateway, second)
        for callback in gateway.after_cycle:
            callback()
        if judge.has_ended():
            return second, judge.failure
        gateway.clock.advance(1000)
    raise AssertionError("the trial never ended")


def link_down(index, when):
    def script(gateway, second):
        gateway.links[index].up = not when(second)

    return script


def test_a_healthy_gateway_is_kept_after_the_healthy_time():
    assert verdict(lambda gateway, second: None) == (60, None)


def test_the_healthy_time_starts_when_the_last_link_is_back():
    assert verdict(link_down(0, lambda second: second <= 200)) == (260, None)


def test_a_link_that_stays_down_or_keeps_dropping_fails_the_trial():
    complaint = "link mqtt worked before the update, and not after it"
    assert verdict(link_down(0, lambda second: True)) == (301, complaint)
    assert verdict(link_down(0, lambda second: second % 50 == 0)) == (350, complaint)


def test_what_did_not_work_before_is_not_held_against_the_update():
    script = link_down(1, lambda second: True)
    assert verdict(script, before=lambda gateway: script(gateway, 0)) == (60, None)


def test_neither_an_idle_console_nor_a_link_that_the_new_site_drops_is_missed():
    def script(gateway, second):
        gateway.links = [LinkStatus("console", "")]

    assert verdict(script) == (60, None)


def test_a_task_that_fails_ends_the_trial_at_once():
    def script(gateway, second):
        if second == 10:
            gateway.journal.alarm("task_failed", "", "the dnp3 task failed")

    assert verdict(script) == (10, "the dnp3 task failed")


def test_a_control_cycle_that_stops_fails_the_trial():
    def script(gateway, second):
        if second == 10:
            gateway.after_cycle.clear()

    assert verdict(script) == (301, "the control cycle does not run")


def spool_with(first_unreceipted, backlog, receipts=0):
    def before(gateway):
        gateway.telemetry.first_unreceipted = first_unreceipted
        gateway.telemetry.next_sequence = first_unreceipted + backlog
        gateway.links[0].count("receipts", receipts)

    return before


def test_where_receipts_came_the_trial_waits_for_one_however_long_a_batch_is():
    def script(gateway, second):
        gateway.telemetry.first_unreceipted += second == 310

    assert verdict(script, spool_with(50, 1)) == (310, None)
    for before in (spool_with(50, 1), spool_with(50, 9000, receipts=3)):
        second, failure = verdict(lambda gateway, second: None, before)
        assert second == 901 and failure.startswith("receipts came before the update")


def test_no_receipt_is_asked_of_a_gateway_that_had_none_of_late():
    def stalled(gateway):
        spool_with(50, 9000, receipts=3)(gateway)
        gateway.journal.alarm("mqtt_no_receipt", "", "")

    def without_mqtt(gateway):
        spool_with(50, 1, receipts=3)(gateway)
        gateway.config["mqtt"] = None

    for before in (spool_with(0, 2), spool_with(50, 9000), stalled, without_mqtt):
        assert verdict(lambda gateway, second: None, before) == (60, None)
