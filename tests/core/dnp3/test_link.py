from setwatt.dnp3 import codes
from setwatt.dnp3.frames import FrameReader, build_frame, crc
from support.portable.dnp3 import ADDRESS, CLASS_0, CLEAR_RESTART, MASTER, Bench, analog, octets

ACK, LINK_STATUS, KEEP_ALIVE = (build_frame(n, MASTER, ADDRESS) for n in (0x00, 0x0B, 0x49))


def from_master(control, payload=b""):
    return build_frame(control, ADDRESS, MASTER, payload)


def setpoint_frames(bench, kw, copies=1):
    return bench.frames(bench.request(codes.DIRECT_OPERATE, analog(0, kw) * copies))


def test_the_crc_has_the_catalogued_check_value():
    assert crc(b"123456789", 0, 9) == 0xEA82


def test_a_payload_of_any_length_is_read_back():
    for length in range(251):
        payload = bytes(range(length))
        assert FrameReader().feed(build_frame(0xC4, 2, 3, payload)) == [(0xC4, 2, 3, payload)]


def test_link_status_is_given_and_other_functions_are_ignored():
    bench = Bench()
    assert bench.feed(from_master(0xC9)) == LINK_STATUS
    assert bench.feed(from_master(0xC1)) == b""
    assert bench.feed(from_master(0x8B)) == b""


def test_confirmed_data_needs_a_reset_first():
    bench = Bench()
    frame = from_master(0xF3, b"\xc0" + bench.request(codes.DIRECT_OPERATE, analog(0, 1000)))
    assert bench.feed(frame) == b""
    assert not bench.unit.orders
    assert bench.feed(from_master(0xC0)) == ACK
    answer = bench.feed(frame)
    assert answer.startswith(ACK) and bench.response_in(answer).objects == analog(0, 1000)


def test_confirmed_data_with_the_old_count_bit_is_acknowledged_and_dropped():
    bench = Bench()
    bench.feed(from_master(0xC0))
    for control, kw in ((0xF3, 1), (0xF3, 2), (0xD3, 3), (0xD3, 4), (0xF3, 5)):
        request = bench.request(codes.DIRECT_OPERATE, analog(0, kw))
        assert bench.feed(from_master(control, b"\xc0" + request)).startswith(ACK)
    assert [order["setpoint"] for order in bench.unit.orders] == [1, 3, 5]


def test_a_link_test_uses_up_a_count_bit():
    bench = Bench()
    assert bench.feed(from_master(0xF2)) == b""
    assert bench.feed(from_master(0xC0) + from_master(0xF2)) == ACK + ACK
    assert bench.feed(from_master(0xF3, octets("c0 c5 17"))) == ACK
    assert bench.response_in(bench.feed(from_master(0xD3, octets("c0 c5 17"))))


def test_a_frame_that_contradicts_its_function_is_ignored():
    bench = Bench()
    for control, payload in ((0xD4, "c0c517"), (0xC3, "c0c517"), (0xD0, ""), (0xC9, "c0c517")):
        assert bench.feed(from_master(control, octets(payload))) == b""


def test_on_a_shared_line_only_our_masters_frames_to_us_count():
    bench = Bench()
    payload = b"\xc0" + bench.request(codes.DIRECT_OPERATE, analog(0, 1000))
    for control, destination, source in ((0xC4, 1025, 1), (0xC4, 1024, 2), (0x44, 1024, 1)):
        assert bench.feed(build_frame(control, destination, source, payload)) == b""
    assert not bench.unit.orders
    assert bench.status.counters["frames_for_others"] == 3


def test_a_master_with_other_addresses_is_named():
    bench = Bench(settled=False)
    bench.feed(build_frame(0xC9, 10, 3))
    assert "master 3 called address 10" in bench.status.last_error
    assert not bench.session.up


def test_a_flipped_bit_anywhere_voids_that_frame_alone():
    bench = Bench()
    frame = setpoint_frames(bench, 1000, copies=2)[0]
    for position in range(len(frame)):
        damaged = bytearray(frame)
        damaged[position] ^= 1 << position % 8
        assert bench.feed(bytes(damaged) + from_master(0xC9)) == LINK_STATUS
    assert not bench.unit.orders
    assert "CRC" in bench.status.last_error


def test_a_frame_cut_short_does_not_swallow_the_next_command():
    bench = Bench()
    long_frame = from_master(0xC4, bytes(range(1, 251)))
    for length in range(1, len(long_frame)):
        bench.feed(long_frame[:length] + setpoint_frames(bench, length)[0])
        assert bench.unit.orders[-1] == {"setpoint": length}


def test_a_frame_that_stalls_part_way_is_dropped():
    bench = Bench()
    for stall_ms in (5000, 5001):
        frame = setpoint_frames(bench, stall_ms)[0]
        bench.feed(frame[:-1])
        bench.tick(stall_ms)
        bench.feed(frame[-1:])
    assert bench.unit.orders == [{"setpoint": 5000}]


def test_a_request_in_segments_acts_when_the_last_arrives():
    bench = Bench(max_commands=64)
    first, second, third = setpoint_frames(bench, 1000, copies=60)
    assert bench.feed(first + second + second) == b""
    assert not bench.unit.orders
    assert bench.response_in(bench.feed(third)).objects == analog(0, 1000) * 60
    assert bench.unit.orders == [{"setpoint": 1000}]


def test_a_missing_segment_voids_the_request():
    bench = Bench(max_commands=64)
    first, second, third = setpoint_frames(bench, 1000, copies=60)
    assert bench.feed(first + third + second + third) == b""
    assert not bench.unit.orders
    assert bench.status.counters["dropped_segments"] == 3


def test_a_request_may_have_2048_bytes_and_no_more():
    bench = Bench()
    assert bench.ask(codes.READ, bytes(2046)).errors == codes.PARAMETER_ERROR
    assert bench.ask(codes.READ, bytes(2047)) is None


def test_a_request_cannot_begin_as_a_broadcast_and_end_as_ours():
    bench = Bench(max_commands=64)
    request = bench.request(codes.DIRECT_OPERATE, analog(0, 1000) * 2)
    bench.feed(build_frame(0xC4, 0xFFFF, MASTER, b"\x40" + request[:9]))
    assert bench.feed(from_master(0xC4, b"\x81" + request[9:])) == b""
    assert not bench.unit.orders


def test_silence_brings_a_keep_alive_and_any_frame_answers_it():
    bench = Bench(keepalive_ms=30_000)
    assert bench.tick(29_999) == b""
    assert bench.tick(1) == KEEP_ALIVE
    bench.feed(from_master(0x8B))
    assert bench.tick(29_999) == b""
    assert bench.session.up and not bench.session.timed_out


def test_an_unanswered_keep_alive_ends_the_session():
    bench = Bench(keepalive_ms=30_000)
    assert bench.tick(30_000) == KEEP_ALIVE
    bench.tick(4999)
    assert not bench.session.timed_out
    bench.tick(1)
    assert bench.session.timed_out and not bench.session.up


def test_without_keep_alives_we_never_speak_first():
    bench = Bench()
    assert bench.tick(3_600_000) == b""
    assert not bench.session.up and not bench.session.timed_out


def test_a_broadcast_is_obeyed_in_silence_and_reported_once():
    for address in (0xFFFD, 0xFFFF):
        bench = Bench()
        assert bench.ask(codes.WRITE, CLEAR_RESTART, destination=address) is None
        response = bench.read(CLASS_0)
        assert response.iin == codes.BROADCAST and not response.wants_confirm
        assert bench.read(CLASS_0).iin == 0


def test_a_broadcast_to_fffe_is_reported_until_that_is_confirmed():
    bench = Bench()
    bench.ask(codes.WRITE, CLEAR_RESTART, destination=0xFFFE)
    bench.read(CLASS_0)
    response = bench.read(CLASS_0)
    assert response.iin == codes.BROADCAST and response.wants_confirm
    bench.confirm(response)
    assert bench.read(CLASS_0).iin == 0


def test_a_broadcast_never_commands_a_unit_or_gets_a_link_reply():
    bench = Bench()
    for function in (codes.SELECT, codes.OPERATE, 5, 6):
        assert bench.ask(function, analog(0, 1000), destination=0xFFFF) is None
    assert bench.feed(build_frame(0xC9, 0xFFFF, MASTER)) == b""
    assert not bench.unit.orders
