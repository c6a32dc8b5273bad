from setwatt.journal import Journal
from setwatt.mqtt.receipt_watch import ReceiptWatch
from support.portable import ManualClock


def waiting(broker_releases=False):
    journal = Journal(ManualClock())
    watch = ReceiptWatch(journal, broker_releases)
    watch.note_sent(0, 7, 2140)
    watch.note_sent(60_000, 8, 500)
    return watch, journal


def test_the_alarm_comes_after_two_minutes_and_goes_with_that_batch():
    watch, journal = waiting()
    watch.note_stall(119_000)
    assert not journal.active_alarms()
    watch.note_stall(135_000)
    watch.note_progress(7)
    assert "batch 7 (2140 bytes) waits: no receipt" in journal.active_alarms()[0].detail
    assert journal.recent[0].detail.endswith("access rules")  # an event has room for all of it
    watch.note_progress(8)
    assert not journal.active_alarms()


def test_what_comes_back_tells_the_causes_apart():
    watch, _ = waiting()
    watch.note_receipt(None)
    assert "ingest answers, but lacks it; raise the broker's size limit" in watch.note_stall(5000)
    watch.note_receipt("its tag is wrong")
    assert "its tag is wrong; check the .secret" in watch.note_stall(15_000)
    assert "is ingest running" in watch.note_stall(35_000)
    assert "ingest" not in waiting(broker_releases=True)[0].note_stall(5000)
