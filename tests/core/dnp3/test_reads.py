import struct

from setwatt.dnp3 import codes
from support.portable.dnp3 import CLASS_0, START_UTC_MS, Bench, analog, binary, octets, time_object


def test_class_0_holds_every_point_with_its_flags():
    response = Bench().read(CLASS_0)
    assert response.control & 0xF0 == 0xC0
    assert response.objects == octets(
        "010201 0000 0100 81 01"
        "0a0201 0000 0100 03 03"
        "1e0101 0000 0200 01a0860100 0200000000 0160ea0000"
        "280101 0000 0200 0300000000 0300000000 0300000000"
    )


def test_each_analog_variation_has_its_own_form():
    bench = Bench()
    bench.change(actual=-20_500)
    for variation, data in (
        (1, b"\x01" + struct.pack("<i", -20_500)),
        (2, b"\x01" + struct.pack("<h", -20_500)),
        (3, struct.pack("<i", -20_500)),
        (4, struct.pack("<h", -20_500)),
        (5, b"\x01" + struct.pack("<f", -20.5)),
        (6, b"\x01" + struct.pack("<d", -20.5)),
    ):
        objects = bench.read(bytes((30, variation, 0, 0, 0))).objects
        assert objects == bytes((30, variation, 1, 0, 0, 0, 0)) + data


def test_a_value_beyond_its_field_is_held_at_the_limit_and_flagged():
    bench = Bench()
    for kw, variation, data in (
        (32_767, 2, "01 ff7f"),
        (32_768, 2, "21 ff7f"),
        (-32_768, 2, "01 0080"),
        (-32_769, 2, "21 0080"),
        (2**31, 1, "21 ffffff7f"),
    ):
        bench.change(actual=kw)
        assert bench.read(bytes((30, variation, 0, 0, 0))).objects[7:] == octets(data)


def test_a_variation_without_flags_gives_way_when_there_is_something_to_flag():
    bench = Bench()
    assert bench.read("1e0400 0000").objects == octets("1e0201 0000 0000 21 ff7f")
    assert bench.read("010106").objects == octets("010101 0000 0100 01")
    bench.change(online=None)
    assert bench.read("010106").objects == octets("010201 0000 0000 84  010101 0100 0100 00")


def test_a_stale_reading_keeps_its_value_and_loses_its_online_flag():
    bench = Bench()
    bench.change(setpoint=1)
    bench.change(actual=None, setpoint=None)
    assert bench.read("1e0100 0001").objects[7:] == octets("04 a0860100  00 01000000")


def test_ranges_counts_and_index_lists_select_points():
    bench = Bench(units=2)
    assert bench.read("010201 2000 2100").objects == octets("010201 2000 2100 81 01")
    assert bench.read("010207 01").objects == octets("010201 0000 0000 81")
    assert bench.read("010217 02 21 00").objects == octets("010228 0200 210001 000081")


def test_a_range_over_missing_points_gets_the_rest_and_a_parameter_error():
    bench = Bench(units=2)
    response = bench.read("010201 0100 ffff")
    assert response.objects == octets("010201 0100 0100 01  010201 2000 2100 81 01")
    assert response.errors == codes.PARAMETER_ERROR


def test_output_status_is_the_last_accepted_order_and_is_offline_in_a_hold():
    bench = Bench()
    bench.ask(codes.DIRECT_OPERATE, analog(0, 1000))
    bench.ask(codes.DIRECT_OPERATE, analog(0, 999_999))
    assert bench.read("280100 0000").objects[7:] == octets("01 e8030000")
    bench.change(local_hold=1)
    assert bench.read("280100 0000").objects[7:] == octets("00 e8030000")


def test_output_status_comes_packed_and_as_floats():
    bench = Bench()
    bench.ask(codes.DIRECT_OPERATE, analog(0, 101_500) + binary(0, 0x03))
    for variation, data in (
        ("0a01", "01"),
        ("2803", "01 0000cb42"),
        ("2804", "01 0000000000605940"),
    ):
        assert bench.read(variation + "00 0000").objects == octets(
            variation + "01 0000 0000" + data
        )


def test_bad_reads_get_the_indication_that_says_why():
    bench = Bench()
    for objects, error in (
        ("", codes.PARAMETER_ERROR),
        ("1e0706", codes.OBJECT_UNKNOWN),
        ("00fe06", codes.OBJECT_UNKNOWN),
        ("3c0506", codes.OBJECT_UNKNOWN),
        ("1e0100 0201", codes.PARAMETER_ERROR),
        ("1e015b 01", codes.PARAMETER_ERROR),
        ("3c0200 0001", codes.PARAMETER_ERROR),
        ("3c0107 01", codes.PARAMETER_ERROR),
        (CLASS_0 * 65, codes.PARAMETER_ERROR),
    ):
        response = bench.read(objects)
        assert (response.errors, response.objects) == (error, b""), objects


def test_counters_may_be_read_and_frozen_though_there_are_none():
    bench = Bench()
    for response in (bench.read("140006 150006 160006"), bench.ask(codes.FREEZE, "140006")):
        assert (response.errors, response.objects) == (0, b"")
    assert bench.ask(codes.FREEZE_CLEAR_NO_ACK, "140006") is None
    assert bench.ask(codes.FREEZE_CLEAR, "1e0006").errors == codes.OBJECT_UNKNOWN


def test_the_time_can_be_read():
    assert Bench().read("320107 01").objects == time_object(START_UTC_MS)


def test_a_reused_read_number_is_answered_with_fresh_values():
    bench = Bench()
    for kw in (1, 2, 3):
        bench.unit.values["actual"] = kw
        assert bench.ask(codes.READ, "1e0300 0000", sequence=7).objects[7] == kw


def test_a_long_response_comes_in_numbered_fragments_each_after_a_confirm():
    bench = Bench(units=8, fragment_bytes=249)
    bench.sequence = 13
    responses = bench.drain(CLASS_0)
    assert [response.control for response in responses] == [0xAE, 0x2F, 0x40]
    assert max(len(response.fragment) for response in responses) <= 249


def test_all_fragments_show_the_moment_of_the_request():
    bench, still = Bench(units=8, fragment_bytes=249), Bench(units=8, fragment_bytes=249)
    first = bench.read(CLASS_0)
    bench.units[7].values["actual"] = 1
    bench.change()
    assert bench.confirm(first).objects == still.drain(CLASS_0)[1].objects


def test_a_wrong_or_late_confirm_or_a_new_request_brings_no_next_fragment():
    bench = Bench(units=8, fragment_bytes=249)
    first = bench.read(CLASS_0)
    assert bench.send(bytes((0xC0 | (first.sequence + 1) % 16, 0))) is None
    assert bench.send(bytes((0xD0 | first.sequence, 0))) is None
    bench.tick(5000)
    assert bench.confirm(first) is None
    first = bench.read(CLASS_0)
    bench.ask(codes.DELAY_MEASURE, sequence=first.sequence)
    assert bench.confirm(first) is None


def test_a_read_gets_all_that_we_have_beside_the_indication_for_what_we_lack():
    bench = Bench()
    analogs = bench.read("1e0006").objects
    for other, error in (
        ("170006", 0),
        ("030006", codes.OBJECT_UNKNOWN),
        ("1e0706", codes.OBJECT_UNKNOWN),
        ("3c0107 01", codes.PARAMETER_ERROR),
        ("030006 3c0200 0001", codes.OBJECT_UNKNOWN | codes.PARAMETER_ERROR),
    ):
        for objects in ("1e0006" + other, other + "1e0006"):
            response = bench.read(objects)
            assert (response.errors, response.objects) == (error, analogs), objects
    assert "g60v2" in bench.status.last_error


def test_a_reading_that_is_not_believed_is_offline_but_not_said_to_be_lost():
    bench = Bench()
    bench.unit.doubted = ("actual",)
    bench.change(actual=None)
    assert bench.read("1e0100 0000").objects[7:] == octets("00 a0860100")
    bench.unit.doubted = ()
    assert bench.read("1e0100 0000").objects[7:] == octets("04 a0860100")


def test_output_status_follows_an_order_that_the_unit_has_ended_or_kept_over_a_restart():
    bench = Bench()
    bench.unit.stands.update(regulate=1, basepoint=150_000)
    bench.ask(codes.DIRECT_OPERATE, binary(1, 0x03))
    assert bench.read("0a0206").objects[7:] == octets("81 81")
    bench.unit.stands["reserve_pickup"] = 0
    assert bench.read("0a0206").objects[7:] == octets("81 01")
    assert bench.read("280100 0101").objects[7:] == octets("01 f0490200")


def test_an_output_that_cannot_reach_the_unit_is_not_online():
    bench = Bench()
    bench.ask(codes.DIRECT_OPERATE, analog(0, 1000))
    bench.unit.is_reached = False
    assert bench.read("280100 0000").objects[7:] == octets("04 e8030000")
