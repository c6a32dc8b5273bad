from setwatt.dnp3 import codes
from setwatt.dnp3.codes import DIRECT_OPERATE, OPERATE, SELECT
from support.portable.dnp3 import CLASS_0, Bench, analog, binary, octets, point_rows

SETPOINT = analog(0, 101_500)


def status(response):
    return response.objects[-1]


def test_integers_carry_kw_and_floats_mw():
    bench = Bench()
    for variation, value in ((1, -20_500), (2, -20_500), (3, -20.5), (4, -20.5)):
        command = analog(0, value, variation)
        assert bench.ask(DIRECT_OPERATE, command).objects == command
    assert bench.unit.orders == [{"setpoint": -20_500}] * 4


def test_a_float_goes_to_the_nearest_kw():
    bench = Bench()
    for mw in (101.1, 101.0996, 101.1004):
        bench.ask(DIRECT_OPERATE, analog(0, mw, 3))
    assert bench.unit.orders == [{"setpoint": 101_100}] * 3


def test_a_rescaled_point_scales_commands_and_their_read_back():
    rows = point_rows(1)
    rows[-3][6:] = [40_000, [100, 1], [1, 1]]
    bench = Bench(points=rows)
    bench.ask(DIRECT_OPERATE, analog(0, 615, 2))
    bench.ask(DIRECT_OPERATE, analog(0, 61_500, 3))
    assert bench.unit.orders == [{"setpoint": 101_500}] * 2
    assert bench.read("280200 0000").objects == octets("280201 0000 0000 01 6702")


def test_no_ack_acts_in_silence_even_when_refused():
    bench = Bench()
    for objects in (SETPOINT, analog(9, 1), b"\xff"):
        assert bench.ask(codes.DIRECT_OPERATE_NO_ACK, objects) is None
    assert bench.unit.orders == [{"setpoint": 101_500}]


def test_latch_close_and_trip_set_a_binary_output():
    bench = Bench()
    for code in (0x03, 0x04, 0x41, 0x81):
        assert status(bench.ask(DIRECT_OPERATE, binary(0, code))) == codes.SUCCESS
    assert [order["regulate"] for order in bench.unit.orders] == [1, 0, 1, 0]


def test_a_bare_pulse_starts_a_pickup_and_nothing_else():
    bench = Bench()
    assert status(bench.ask(DIRECT_OPERATE, binary(0, 0x01))) == codes.NOT_SUPPORTED
    assert status(bench.ask(DIRECT_OPERATE, binary(1, 0x01))) == codes.SUCCESS
    assert bench.unit.orders == [{"reserve_pickup": 1}]


def test_a_bad_command_gets_its_status_and_moves_nothing():
    bench = Bench()
    for command, expected in (
        (analog(9, 1000), codes.NOT_SUPPORTED),
        (binary(2, 0x03), codes.NOT_SUPPORTED),
        (binary(0, 0x02), codes.NOT_SUPPORTED),
        (binary(0, 0x23), codes.NOT_SUPPORTED),
        (binary(0, 0x03, count=0), codes.NOT_SUPPORTED),
        (binary(0, 0x03, count=2), codes.NOT_SUPPORTED),
        (analog(0, float("nan"), 3), codes.OUT_OF_RANGE),
        (analog(0, float("-inf"), 4), codes.OUT_OF_RANGE),
        (analog(0, 1e300, 4), codes.OUT_OF_RANGE),
        (analog(0, 200_001), codes.OUT_OF_RANGE),
        (analog(2, 1.4, 3), codes.OUT_OF_RANGE),
        (SETPOINT[:-1] + b"\x01", codes.FORMAT_ERROR),
    ):
        for function in (DIRECT_OPERATE, SELECT):
            assert bench.ask(function, command).objects == command[:-1] + bytes((expected,))
        assert status(bench.ask(OPERATE, command)) == codes.NO_SELECT
    assert not bench.unit.orders


def test_an_unknown_index_also_raises_the_parameter_error():
    bench = Bench()
    assert bench.ask(DIRECT_OPERATE, analog(9, 1000)).errors == codes.PARAMETER_ERROR
    assert bench.status.last_error == "g41 index 9: no output has this index"


def test_the_units_refusals_have_their_own_statuses():
    bench = Bench()
    for kind, expected in (("local", codes.LOCAL), ("source", codes.NOT_AUTHORIZED)):
        bench.unit.refuses = kind
        assert status(bench.ask(DIRECT_OPERATE, SETPOINT)) == expected
    assert not bench.unit.orders


def test_a_request_with_a_fault_anywhere_is_not_acted_on():
    bench = Bench()
    for tail, error in (
        (analog(1, 1000)[:-1], codes.PARAMETER_ERROR),
        (octets("2901"), codes.PARAMETER_ERROR),
        (octets("290106"), codes.PARAMETER_ERROR),
        (octets("290100 0000 0100000000"), codes.PARAMETER_ERROR),
        (octets("290117 00"), codes.PARAMETER_ERROR),
        (octets("290517 01 00 0000"), codes.OBJECT_UNKNOWN),
        (octets("320107 01 000000000000"), codes.OBJECT_UNKNOWN),
    ):
        response = bench.ask(DIRECT_OPERATE, SETPOINT + tail)
        assert (response.errors, response.objects) == (error, b"")
    assert not bench.unit.orders


def test_each_unit_gets_one_order_with_all_that_passed():
    bench = Bench(units=2)
    good = analog(1, 90_000) + analog(32, 50_000) + SETPOINT + binary(0, 3)
    response = bench.ask(DIRECT_OPERATE, good + analog(33, 999_999))
    assert response.objects.startswith(good) and status(response) == codes.OUT_OF_RANGE
    assert bench.units[0].orders == [{"basepoint": 90_000, "setpoint": 101_500, "regulate": 1}]
    assert bench.units[1].orders == [{"setpoint": 50_000}]


def test_too_many_commands_move_nothing():
    bench = Bench(fragment_bytes=249)
    assert status(bench.ask(DIRECT_OPERATE, SETPOINT * 17)) == codes.TOO_MANY_OPERATIONS
    assert bench.ask(DIRECT_OPERATE, binary(0, 3) * 14).errors == codes.PARAMETER_ERROR
    assert not bench.unit.orders


def test_a_read_only_master_is_not_authorized():
    bench = Bench(read_only=True)
    for function in (SELECT, OPERATE, DIRECT_OPERATE):
        assert status(bench.ask(function, SETPOINT)) == codes.NOT_AUTHORIZED
    bench.ask(codes.DIRECT_OPERATE_NO_ACK, SETPOINT)
    assert not bench.unit.orders


def test_select_moves_nothing_and_its_operate_acts_once():
    bench = Bench()
    assert bench.ask(SELECT, SETPOINT, sequence=15).objects == SETPOINT
    assert not bench.unit.orders
    bench.tick(5000)
    assert bench.ask(OPERATE, SETPOINT, sequence=0).objects == SETPOINT
    assert status(bench.ask(OPERATE, SETPOINT, sequence=1)) == codes.NO_SELECT
    assert bench.unit.orders == [{"setpoint": 101_500}]


def test_a_late_operate_times_out_and_a_retried_select_buys_no_time():
    bench = Bench()
    bench.ask(SELECT, SETPOINT, sequence=3)
    bench.tick(4000)
    assert bench.ask(SELECT, SETPOINT, sequence=3).objects == SETPOINT
    bench.tick(1001)
    assert status(bench.ask(OPERATE, SETPOINT)) == codes.TIMEOUT
    assert not bench.unit.orders


def test_after_a_wrong_operate_the_selection_is_gone():
    for command, sequence in (
        (analog(0, 101_501), 4),
        (analog(1, 101_500), 4),
        (analog(0, 101.5, 3), 4),
        (SETPOINT + SETPOINT, 4),
        (SETPOINT[:-1], 4),
        (SETPOINT, 3),
        (SETPOINT, 5),
    ):
        bench = Bench()
        bench.ask(SELECT, SETPOINT, sequence=3)
        wrong = bench.ask(OPERATE, command, sequence)
        assert wrong.errors or status(wrong) == codes.NO_SELECT
        assert status(bench.ask(OPERATE, SETPOINT, sequence=4)) == codes.NO_SELECT
        assert not bench.unit.orders


def test_any_request_or_a_new_connection_ends_a_selection():
    for interrupt in (
        lambda bench: bench.ask(codes.READ, CLASS_0, sequence=3),
        lambda bench: bench.ask(SELECT, analog(9, 1), sequence=3),
        lambda bench: bench.ask(OPERATE, SETPOINT, sequence=4, destination=0xFFFF),
        lambda bench: bench.reconnect(),
    ):
        bench = Bench()
        bench.ask(SELECT, SETPOINT, sequence=3)
        interrupt(bench)
        assert status(bench.ask(OPERATE, SETPOINT, sequence=4)) == codes.NO_SELECT
        assert not bench.unit.orders


def test_a_select_with_one_refusal_selects_nothing():
    bench = Bench()
    commands = analog(1, 999_999) + SETPOINT
    bench.ask(SELECT, commands)
    assert status(bench.ask(OPERATE, commands)) == codes.NO_SELECT
    assert not bench.unit.orders


def test_a_hold_between_select_and_operate_wins():
    bench = Bench()
    bench.ask(SELECT, SETPOINT)
    bench.unit.refuses = "local"
    assert status(bench.ask(OPERATE, SETPOINT)) == codes.LOCAL
    assert not bench.unit.orders


def test_a_retried_request_is_answered_again_and_acts_once():
    for function in (DIRECT_OPERATE, OPERATE):
        bench = Bench()
        bench.ask(SELECT, SETPOINT, sequence=3)
        for _ in range(3):
            assert bench.ask(function, SETPOINT, sequence=4).objects == SETPOINT
        assert len(bench.unit.orders) == 1


def test_a_new_value_or_a_new_number_is_no_retry():
    bench = Bench()
    for kw, sequence in ((1, 4), (2, 4), (2, 5)):
        bench.ask(DIRECT_OPERATE, analog(0, kw), sequence)
    assert [order["setpoint"] for order in bench.unit.orders] == [1, 2, 2]


def test_only_a_whole_solicited_fragment_is_a_request():
    bench = Bench()
    for control in (0x80, 0x40, 0x00, 0xD0):
        assert bench.send(bytes((control, DIRECT_OPERATE)) + SETPOINT) is None
    assert not bench.unit.orders


def test_a_request_that_is_like_the_last_but_for_its_index_or_variation_is_read_afresh():
    bench = Bench()
    for index, value, variation in ((0, 1000, 1), (1, 1000, 1), (1, 2.0, 3), (1, 3.0, 3)):
        bench.ask(codes.DIRECT_OPERATE, analog(index, value, variation))
    expected = [("setpoint", 1000), ("basepoint", 1000), ("basepoint", 2000), ("basepoint", 3000)]
    assert [orders.popitem() for orders in bench.unit.orders] == expected
