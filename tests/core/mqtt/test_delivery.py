from setwatt.mqtt.delivery import FIRST_PATIENCE_MS, Delivery


def drain(delivery, now_ms, first_unreceipted, next_sequence):
    sent = []
    while True:
        sequence = delivery.wanted(now_ms, first_unreceipted, next_sequence)
        if sequence is None:
            return sent
        delivery.sent(now_ms, sequence)
        sent.append(sequence)


def test_each_batch_goes_once_while_receipts_come():
    delivery = Delivery(3)
    assert drain(delivery, 0, 1, 3) == [1, 2]
    assert drain(delivery, 10, 1, 3) == []
    assert drain(delivery, 60_000, 3, 4) == [3]


def test_a_backlog_starts_with_the_newest_then_keeps_to_the_window():
    delivery = Delivery(3)
    assert drain(delivery, 0, 10, 100) == [99, 10, 11, 12]
    assert drain(delivery, 10, 12, 100) == [13, 14]


def test_the_newest_batch_sent_out_of_turn_says_nothing_of_those_before_it():
    delivery = Delivery(3)
    assert not delivery.sent(0, delivery.wanted(0, 10, 100))
    assert delivery.sent(0, delivery.wanted(0, 10, 100))


def test_without_a_receipt_the_window_goes_again_after_ever_longer_waits():
    delivery = Delivery(2)
    times = [t for t in range(0, 200_000, 1000) if drain(delivery, t, 1, 3)]
    assert times == [0, 5000, 15_000, 35_000, 75_000, 135_000, 195_000]


def test_a_quiet_spell_is_no_stall():
    delivery = Delivery(2)
    drain(delivery, 0, 1, 2)
    assert drain(delivery, 10 * FIRST_PATIENCE_MS, 2, 3) == [2]
    assert drain(delivery, 10 * FIRST_PATIENCE_MS + 1, 2, 3) == []
    assert delivery.stalls == 0


def test_a_receipt_beyond_the_window_skips_what_ingest_already_has():
    delivery = Delivery(2)
    drain(delivery, 0, 1, 60)
    assert drain(delivery, 10, 50, 60) == [50, 51]


def test_only_an_unbroken_run_of_acknowledgements_releases():
    delivery = Delivery(4)
    assert drain(delivery, 0, 10, 100) == [99, 10, 11, 12, 13]
    through = [delivery.acknowledge(each) for each in (99, 11, 13, 10, 12)]
    assert through == [None, None, None, 11, 13]
