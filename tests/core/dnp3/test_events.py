import struct

from setwatt.dnp3 import codes
from support.portable.dnp3 import (
    CLASS_1,
    CLASS_2,
    CLASS_3,
    EVENTS,
    START_UTC_MS,
    Bench,
    analog,
    octets,
    time_object,
)

ACTUAL_EVENTS = "200106"
WAITING = 0x0E


def values(response):
    """Of one header of g32v1 or g32v3."""
    objects = response.objects
    if not objects:
        return []
    size = 7 if objects[1] == 1 else 13
    return [struct.unpack("<i", objects[at : at + 4])[0] for at in range(8, len(objects), size)]


def move(bench, *readings_kw):
    for kw in readings_kw:
        bench.change(actual=kw)


def reporting_bench(**changes):
    bench = Bench(**changes)
    assert not bench.ask(codes.ENABLE_UNSOLICITED, CLASS_1 + CLASS_2).errors
    return bench


def test_an_event_has_the_value_the_flags_and_the_time_of_its_change():
    bench = Bench()
    bench.change(actual=1000, online=0)
    bench.tick(3000)
    stamp = time_object(START_UTC_MS)[4:]
    assert bench.read(EVENTS).objects == (
        octets("020228 0100 0000 01") + stamp + octets("200328 0100 0000 01 e8030000") + stamp
    )


def test_each_event_variation_has_its_own_form():
    bench = Bench()
    bench.change(actual=1500)
    stamp = time_object(START_UTC_MS)[4:]
    for variation, kind in enumerate(("<i", "<h", "<i", "<h", "<f", "<d", "<f", "<d"), 1):
        data = struct.pack(kind, 1500 if variation <= 4 else 1.5)
        data += stamp if variation in (3, 4, 7, 8) else b""
        objects = bench.read(bytes((32, variation, 6))).objects
        assert objects == bytes((32, variation)) + octets("28 0100 0000 01") + data


def test_relative_times_count_from_a_common_time_that_says_if_the_clock_was_set():
    bench = Bench(utc_ms=0)
    for state, elapsed_ms in ((0, 65_535), (1, 1), (0, 0)):
        bench.change(online=state)
        bench.tick(elapsed_ms)
    bench.utc_ms = START_UTC_MS
    bench.change(online=1)
    assert bench.read("020306").objects == octets(
        "330207 01 000000000000  020328 0200 0000 01 0000  0000 81 ffff"
        "330207 01 000001000000  020328 0100 0000 01 0000"
        "330107 01 00a8da769b01  020328 0100 0000 81 0000"
    )


def test_small_moves_add_up_to_the_deadband():
    bench = Bench()
    move(bench, 100_060, 100_100, 100_101, 100_001, 100_000)
    assert values(bench.read(CLASS_2)) == [100_101, 100_000]


def test_a_change_of_quality_is_an_event_within_the_deadband():
    bench = Bench()
    move(bench, None, None, 100_000)
    assert bench.read(ACTUAL_EVENTS).objects[5:] == octets("0000 04 a0860100  0000 01 a0860100")


def test_classes_are_flagged_and_read_apart_and_class_0_makes_no_events():
    bench = Bench()
    bench.change(actual=1, setpoint=2, online=0, frequency=3)
    response = bench.read(CLASS_3)
    assert values(response) == [2] and response.iin & WAITING == 0x06
    bench.confirm(response)
    assert values(bench.drain(CLASS_2)[0]) == [1]
    assert bench.drain(CLASS_1)[0].iin & WAITING == 0
    assert bench.read(EVENTS).objects == b""


def test_a_count_limits_a_read_to_the_oldest():
    bench = Bench()
    move(bench, 1000, 2000, 3000)
    assert values(bench.drain("3c0307 02")[0]) == [1000, 2000]
    assert values(bench.drain("200108 0500")[0]) == [3000]


def test_events_are_reported_again_until_they_are_confirmed():
    for lose_confirm in (Bench.reconnect, lambda bench: bench.tick(5000), lambda bench: None):
        bench = Bench()
        move(bench, 1000)
        assert bench.read(EVENTS).wants_confirm
        lose_confirm(bench)
        assert bench.ask(codes.DELAY_MEASURE).iin & WAITING == 0x04
        move(bench, 2000)
        assert values(bench.drain(EVENTS)[0]) == [1000, 2000]
        assert values(bench.read(EVENTS)) == []


def test_a_retried_read_gets_the_same_events_so_that_a_confirm_clears_only_those():
    bench = Bench()
    move(bench, 1000)
    first = bench.ask(codes.READ, EVENTS, sequence=5)
    move(bench, 2000)
    assert bench.ask(codes.READ, EVENTS, sequence=5).fragment == first.fragment
    bench.confirm(first)
    assert values(bench.ask(codes.READ, EVENTS, sequence=5)) == [2000]


def test_a_backlog_spans_fragments_in_order_and_later_events_wait():
    bench = Bench(fragment_bytes=249)
    readings = list(range(0, 50_000, 1000))
    move(bench, *readings)
    response, seen = bench.read(CLASS_2), []
    move(bench, 77_000)
    while response:
        seen += values(response)
        response = bench.confirm(response)
    assert seen == readings
    assert values(bench.read(CLASS_2)) == [77_000]


def test_a_fragment_holds_at_most_40_events():
    bench = Bench()
    move(bench, *range(0, 100_000, 1000))
    assert [len(values(response)) for response in bench.drain(CLASS_2)] == [40, 40, 20]


def test_an_overflow_drops_the_oldest_and_its_bit_clears_when_the_buffer_drains():
    bench = Bench(event_buffer=3)
    move(bench, 1000, 2000, 3000)
    assert not bench.ask(codes.DELAY_MEASURE).iin & codes.EVENT_OVERFLOW
    move(bench, 4000)
    response = bench.read(EVENTS)
    assert values(response) == [2000, 3000, 4000] and response.iin & codes.EVENT_OVERFLOW
    bench.confirm(response)
    assert not bench.read(EVENTS).iin & codes.EVENT_OVERFLOW


def test_an_overflow_that_the_master_has_not_seen_outlasts_its_confirm():
    bench = Bench(event_buffer=2)
    move(bench, 1000, 2000)
    response = bench.read(EVENTS)
    move(bench, 3000)
    bench.confirm(response)
    response = bench.drain(EVENTS)[0]
    assert values(response) == [3000] and response.iin & codes.EVENT_OVERFLOW
    assert bench.read(EVENTS).iin & (WAITING | codes.EVENT_OVERFLOW) == 0


def test_restless_analogs_never_push_out_a_change_of_state():
    bench = Bench(event_buffer=2)
    bench.change(online=0)
    move(bench, 1000, 2000, 3000)
    assert bench.drain("020106")[0].objects == octets("020128 0100 0000 01")
    assert bench.ask(codes.DELAY_MEASURE).iin & codes.EVENT_OVERFLOW


def test_only_enabled_classes_are_sent_unsolicited():
    bench = Bench()
    bench.change(actual=1000, setpoint=2000)
    assert bench.wait(60_000) is None
    bench.ask(codes.ENABLE_UNSOLICITED, CLASS_2)
    report = bench.wait()
    assert (report.control, report.function, values(report)) == (0xF0, 130, [1000])
    bench.confirm(report)
    assert bench.wait(60_000) is None
    assert values(bench.read(EVENTS)) == [2000]


def test_announce_sends_an_empty_response_until_it_is_confirmed_and_only_then_events():
    bench = Bench(settled=False, unsolicited="announce")
    null = bench.wait()
    assert null.objects == b"" and null.iin & codes.DEVICE_RESTART
    bench.ask(codes.ENABLE_UNSOLICITED, CLASS_2)
    move(bench, 1000)
    repeats = [report for report in (bench.wait(5000) for _ in range(30)) if report]
    assert len(repeats) > 6 and not any(report.objects for report in repeats)
    bench.reconnect()
    bench.confirm(bench.wait())
    assert values(bench.wait()) == [1000]


def test_with_unsolicited_off_the_functions_are_not_supported():
    bench = Bench(unsolicited="off")
    for function in (codes.ENABLE_UNSOLICITED, codes.DISABLE_UNSOLICITED):
        assert bench.ask(function, EVENTS).errors == codes.FUNCTION_UNKNOWN


def test_an_unconfirmed_report_is_sent_twice_more_then_anew_after_a_rest():
    bench = reporting_bench()
    move(bench, 1000)
    first = bench.wait()
    move(bench, 2000)
    assert bench.wait(4999) is None
    assert [bench.wait(delay).fragment for delay in (1, 5000)] == [first.fragment] * 2
    assert bench.wait(5000) is None and bench.wait(29_999) is None
    again = bench.wait(1)
    assert values(again) == [1000, 2000] and again.sequence == first.sequence + 1
    bench.confirm(first)
    assert bench.wait(5000).fragment == again.fragment


def test_a_read_waits_for_the_unsolicited_confirm_and_is_then_answered():
    bench = reporting_bench()
    move(bench, 1000)
    report = bench.wait()
    move(bench, 2000)
    assert bench.ask(codes.READ, CLASS_2, sequence=9) is None
    response = bench.confirm(report)
    assert (response.function, response.sequence, values(response)) == (129, 9, [2000])


def test_a_deferred_read_is_answered_at_the_time_out_with_the_unconfirmed_events():
    bench = reporting_bench()
    move(bench, 1000)
    bench.wait()
    assert bench.read(CLASS_2) is None
    response = bench.wait(5000)
    assert (response.function, values(response)) == (129, [1000])


def test_a_setpoint_never_waits_for_a_confirm_and_replaces_a_deferred_read():
    bench = reporting_bench()
    move(bench, 1000)
    report = bench.wait()
    bench.read(CLASS_2)
    assert bench.ask(codes.DIRECT_OPERATE, analog(0, 5000)).objects == analog(0, 5000)
    assert bench.confirm(report) is None
    assert values(bench.read(CLASS_2)) == []


def test_nothing_is_sent_unsolicited_while_a_response_awaits_its_confirm():
    bench = reporting_bench()
    move(bench, 1000)
    response = bench.read(CLASS_2)
    move(bench, 2000)
    assert bench.wait(100) is None
    bench.confirm(response)
    assert values(bench.wait()) == [2000]


def test_confirming_a_broadcast_does_not_confirm_an_unsolicited_report():
    bench = reporting_bench()
    move(bench, 1000)
    bench.wait()
    bench.ask(codes.RECORD_CURRENT_TIME, destination=0xFFFE)
    bench.confirm(bench.ask(codes.DELAY_MEASURE))
    bench.reconnect()
    assert values(bench.wait()) == [1000]


def test_disabling_stops_the_retries_and_keeps_the_events():
    bench = reporting_bench()
    move(bench, 1000)
    bench.wait()
    bench.ask(codes.DISABLE_UNSOLICITED, EVENTS)
    assert bench.wait(60_000) is None
    assert values(bench.read(CLASS_2)) == [1000]


def test_events_keep_their_order_as_their_serial_numbers_wrap():
    bench = Bench(fragment_bytes=249)
    bench.device.events.next_serial = 2**29 - 10
    move(bench, *range(1000, 31_000, 1000))
    first = bench.read(CLASS_2)
    move(bench, 99_000)  # later than the READ, so not part of its answer
    assert values(first) + values(bench.confirm(first)) == list(range(1000, 31_000, 1000))
    assert bench.device.events.next_serial == 21
