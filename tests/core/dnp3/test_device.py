from setwatt.dnp3 import codes
from support.portable.dnp3 import (
    CLASS_0,
    CLASS_2,
    CLEAR_RESTART,
    START_UTC_MS,
    Bench,
    octets,
    time_object,
)

BOARD_EPOCH_MS = 946_684_800_000
LATER_MS = START_UTC_MS + 3_600_000


def indicates(bench, bit):
    return bool(bench.read(CLASS_0).iin & bit)


def write_time(bench, utc_ms, variation=1):
    return bench.ask(codes.WRITE, time_object(utc_ms, variation))


def test_restart_is_indicated_until_the_master_clears_it():
    bench = Bench()
    for objects in ("500100 0707 01", "500100 0404 00", "500106", CLEAR_RESTART + "ff"):
        assert bench.ask(codes.WRITE, objects).errors == codes.PARAMETER_ERROR
    assert indicates(bench, codes.DEVICE_RESTART)
    assert bench.ask(codes.WRITE, CLEAR_RESTART).iin == 0
    bench.reconnect()
    assert not indicates(bench, codes.DEVICE_RESTART)


def test_a_restart_request_leaves_the_unit_and_the_events_alone():
    for function in (codes.COLD_RESTART, codes.WARM_RESTART):
        bench = Bench()
        bench.ask(codes.WRITE, CLEAR_RESTART)
        bench.ask(codes.ENABLE_UNSOLICITED, CLASS_2)
        bench.change(actual=1000)
        assert bench.wait()
        assert bench.ask(function).objects == octets("340207 01 e803")
        assert bench.wait(60_000) is None
        response = bench.read(CLASS_2)
        assert response.objects and response.iin & codes.DEVICE_RESTART
        assert not bench.unit.orders


def test_a_second_restart_within_the_delay_is_already_executing():
    bench = Bench()
    bench.ask(codes.COLD_RESTART)
    bench.tick(999)
    response = bench.ask(codes.COLD_RESTART)
    assert response.iin & codes.ALREADY_EXECUTING and response.objects[-2:] == b"\x01\x00"
    bench.tick(1)
    assert not bench.ask(codes.COLD_RESTART).iin & codes.ALREADY_EXECUTING


def test_local_control_is_indicated_while_any_unit_is_held():
    bench = Bench(units=2)
    assert not indicates(bench, codes.LOCAL_CONTROL)
    bench.change(local_hold=1)
    assert indicates(bench, codes.LOCAL_CONTROL)


def test_trouble_is_indicated_only_while_no_unit_can_be_read():
    bench = Bench(units=2)
    bench.change(actual=None)
    assert not indicates(bench, codes.DEVICE_TROUBLE)
    bench.units[1].values["actual"] = None
    assert indicates(bench, codes.DEVICE_TROUBLE)


def test_a_rejected_configuration_is_indicated():
    bench = Bench()
    bench.device.configuration_rejected = True
    assert indicates(bench, codes.CONFIGURATION_CORRUPT)


def test_other_functions_are_refused_aloud_unless_they_take_no_answer():
    bench = Bench()
    for function in (11, 15, 18, 22, 25, 32, 0x70):
        assert bench.ask(function, "ffffff").errors == codes.FUNCTION_UNKNOWN
    for function in (12, 33, 129, 130):
        assert bench.ask(function) is None
    assert bench.ask(codes.COLD_RESTART, CLASS_0).errors == codes.PARAMETER_ERROR
    assert bench.ask(codes.WRITE, "220117 01 00 0100").errors == codes.OBJECT_UNKNOWN


def test_an_unset_clock_asks_for_the_time_and_again_every_ten_minutes():
    bench = Bench(utc_ms=BOARD_EPOCH_MS)
    assert bench.ask(codes.DELAY_MEASURE).objects == octets("340207 01 0000")
    for utc_ms in (START_UTC_MS, LATER_MS):
        assert indicates(bench, codes.NEED_TIME)
        assert not write_time(bench, utc_ms).errors
        assert bench.utc_ms == utc_ms
        bench.tick(599_999)
        assert not indicates(bench, codes.NEED_TIME)
        bench.tick(1)


def test_the_lan_procedure_adds_the_time_since_it_was_recorded():
    bench = Bench(time_sync="always")
    assert indicates(bench, codes.NEED_TIME)
    assert write_time(bench, LATER_MS, 3).errors == codes.PARAMETER_ERROR
    bench.ask(codes.RECORD_CURRENT_TIME)
    bench.tick(250)
    assert not write_time(bench, LATER_MS, 3).errors
    assert bench.utc_ms == LATER_MS + 250
    assert write_time(bench, LATER_MS, 3).errors == codes.PARAMETER_ERROR


def test_a_clock_that_something_else_has_set_is_not_moved():
    bench = Bench()
    assert not indicates(bench, codes.NEED_TIME)
    assert not write_time(bench, START_UTC_MS + 1000).errors
    assert write_time(bench, LATER_MS).errors == codes.PARAMETER_ERROR
    assert bench.utc_ms == START_UTC_MS
    assert "+3600 s" in bench.status.last_error


def test_the_master_loses_the_clock_when_something_else_moves_it():
    bench = Bench(utc_ms=BOARD_EPOCH_MS)
    write_time(bench, START_UTC_MS)
    bench.utc_ms = LATER_MS
    assert write_time(bench, START_UTC_MS).errors == codes.PARAMETER_ERROR
    bench.tick(600_000)
    assert not indicates(bench, codes.NEED_TIME)


def test_a_master_that_may_never_set_the_clock_is_not_asked_to():
    bench = Bench(utc_ms=BOARD_EPOCH_MS, time_sync="never")
    assert not indicates(bench, codes.NEED_TIME)
    assert write_time(bench, START_UTC_MS).errors == codes.PARAMETER_ERROR
    assert bench.utc_ms == BOARD_EPOCH_MS


def test_an_implausible_or_ambiguous_time_is_refused():
    bench = Bench(time_sync="always")
    for objects in (time_object(0), time_object(2**48 - 1), time_object(LATER_MS) * 2, "320106"):
        assert bench.ask(codes.WRITE, objects).errors == codes.PARAMETER_ERROR
    assert bench.utc_ms == START_UTC_MS


def test_a_refused_time_does_not_keep_the_restart_indication_from_being_cleared():
    bench = Bench()
    response = bench.ask(codes.WRITE, time_object(LATER_MS) + octets(CLEAR_RESTART))
    assert response.iin == codes.PARAMETER_ERROR and bench.utc_ms == START_UTC_MS


def test_a_class_is_enabled_and_disabled_beside_one_that_cannot_be():
    bench = Bench()
    assert bench.ask(codes.ENABLE_UNSOLICITED, CLASS_0 + CLASS_2).errors == codes.OBJECT_UNKNOWN
    bench.change(actual=1000)
    assert bench.wait()
    assert bench.ask(codes.DISABLE_UNSOLICITED, CLASS_0 + CLASS_2).errors == codes.OBJECT_UNKNOWN
    assert bench.wait(60_000) is None
