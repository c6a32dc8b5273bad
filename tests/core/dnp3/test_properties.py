"""Seeded noise, mangled requests and a forgetful master, against the whole stack."""

import gc
import struct

from setwatt.dnp3 import codes
from setwatt.dnp3.frames import FrameReader, build_frame
from setwatt.dnp3.tracing import Decoder
from support.portable import Rng, cases
from support.portable.dnp3 import (
    ADDRESS,
    CLASS_0,
    CLASS_2,
    CLEAR_RESTART,
    EVENTS,
    MASTER,
    START_UTC_MS,
    Bench,
    analog,
    binary,
    octets,
    time_object,
)

REQUESTS = (
    (codes.READ, EVENTS + CLASS_0),
    (codes.READ, "1e0501 0000 2200  010117 02 00 01  020307 02  200806 320107 01"),
    (codes.WRITE, CLEAR_RESTART),
    (codes.WRITE, time_object(START_UTC_MS)),
    (codes.ENABLE_UNSOLICITED, EVENTS),
    (codes.DISABLE_UNSOLICITED, CLASS_2),
    (codes.WARM_RESTART, ""),
    (codes.CONFIRM, ""),
    (codes.SELECT, analog(0, 101.5, 3) + binary(0, 3)),
    (codes.OPERATE, analog(0, 101.5, 3) + binary(0, 3)),
    (codes.DIRECT_OPERATE, analog(0, 101.5, 4) + analog(33, 5000, 2)),
    (codes.DIRECT_OPERATE_NO_ACK, analog(1, 90_000)),
)


def mangled(rng, data):
    at = rng.between(0, len(data) - 1)
    return rng.choice(
        (
            data[:at],
            data[:at] + rng.bytes(1) + data[at + 1 :],
            data[:at] + rng.choice((b"\0", b"\xff", b"\x06", b"\x28")) + data[at + 1 :],
            data[:at] + rng.bytes(rng.between(1, 8)) + data[at:],
            data + data[2:] * rng.between(1, 40),
        )
    )


def noise(rng):
    return rng.choice((b"", b"\x05", b"\x05\x64")) + rng.bytes(rng.between(0, 20))


def traffic(rng, bench):
    """Mostly sound frames, around a request or a segment that may be anything."""
    if rng.chance(10):
        return noise(rng)
    if rng.chance(15):
        payload = rng.bytes(rng.choice((0, 1, 2, 3, 250)))
        return build_frame(rng.between(0x80, 0xFF), ADDRESS, MASTER, payload)
    request = bench.request(*rng.choice(REQUESTS))
    if rng.chance(60):
        request = mangled(rng, request)
    return b"".join(bench.frames(request, ADDRESS if rng.chance(90) else 0xFFFE))


def assert_still_serves(bench):
    orders = len(bench.unit.orders)
    for kw in (77_000, 78_000):
        response = bench.ask(codes.DIRECT_OPERATE, analog(0, kw))
        assert response.objects == analog(0, kw)
    assert bench.unit.orders[orders:] == [{"setpoint": 77_000}, {"setpoint": 78_000}]


def test_property_any_split_of_the_bytes_gives_the_same_answers_and_orders():
    for seed in range(cases(25)):
        rng = Rng(seed)
        whole, pieces = Bench(units=2), Bench(units=2)
        data = b"".join(traffic(rng, whole) for _ in range(12))
        assert whole.feed(data) == b"".join(pieces.feed(piece) for piece in rng.split(data)), seed
        assert whole.unit.orders == pieces.unit.orders, seed
        assert whole.status.counters == pieces.status.counters, seed


def test_property_no_traffic_raises_or_stops_the_outstation_serving():
    for seed in range(cases(25)):
        rng = Rng(seed)
        bench = Bench(units=4, fragment_bytes=249, event_buffer=5, keepalive_ms=10_000)
        heard, said = Decoder(), Decoder()
        for _ in range(40):
            data = traffic(rng, bench)
            bench.change(actual=rng.between(-(2**33), 2**33), online=rng.choice((0, 1, None)))
            answer = bench.feed(data) + bench.tick(rng.choice((0, 10, 6000)))
            heard.feed(data)
            said.feed(answer)
            assert all(
                frame[3][0] & 0xC0 == 0xC0 for frame in FrameReader().feed(answer) if frame[3]
            )
        assert_still_serves(bench)


def test_property_line_noise_moves_nothing_and_hides_no_command():
    for seed in range(cases(100)):
        rng = Rng(seed)
        bench = Bench(settled=False)
        frame = bytearray(bench.frames(bench.request(*REQUESTS[-2]))[0])
        for at in {rng.between(0, len(frame) - 1) for _ in range(3)}:
            frame[at] ^= 1 << rng.between(0, 7)
        assert bench.feed(noise(rng) + bytes(frame) + noise(rng)) == b"", seed
        assert not bench.unit.orders, seed
        assert_still_serves(bench)


def test_property_a_unit_moves_only_by_a_command_that_is_echoed_with_success():
    for seed in range(cases(300)):
        rng = Rng(seed)
        bench = Bench(settled=False)
        objects = mangled(rng, analog(0, 101_500) + analog(1, 90_000))
        function = codes.DIRECT_OPERATE if rng.chance(70) else rng.choice((1, 2, 3, 4, 7, 20, 22))
        echo = bench.ask(function, objects).objects
        assert len(bench.unit.orders) <= 1, seed
        for name, kw in bench.unit.orders[0].items() if bench.unit.orders else ():
            index = ("setpoint", "basepoint", "agc_state").index(name)
            command = struct.pack("<BiB", index, kw, codes.SUCCESS)
            at = objects.find(bytes((41, 3, 0x17, 1, index))) + 4
            if at >= 4 and command not in objects:  # mangled into a sound command in MW
                command = objects[at : at + 6]
                assert round(1000 * struct.unpack("<BfB", command)[1]) == kw, seed
            assert function == codes.DIRECT_OPERATE and len(echo) == len(objects), seed
            assert command in objects and command in echo, seed


def test_property_nothing_from_a_read_only_master_moves_a_unit_or_the_clock():
    for seed in range(cases(15)):
        rng = Rng(seed)
        bench = Bench(units=2, utc_ms=0, read_only=True, time_sync="never")
        for _ in range(40):
            bench.feed(traffic(rng, bench))
        assert not any(unit.orders for unit in bench.units) and bench.utc_ms == 0, seed


def test_property_each_event_is_confirmed_once_and_in_order_whatever_the_master_misses():
    for seed in range(cases(25)):
        rng = Rng(seed)
        bench = Bench(fragment_bytes=249, event_buffer=1000)
        made, confirmed = [], []

        def take(response, missing_percent, bench=bench, rng=rng, confirmed=confirmed):
            while response and response.wants_confirm and not rng.chance(missing_percent):
                events = response.objects[5:]
                confirmed.extend(events[at + 3 : at + 7] for at in range(0, len(events), 13))
                response = bench.confirm(response)

        for _ in range(30):
            for _ in range(rng.choice((0, 1, 25))):
                bench.change(actual=1000 * len(made))
                made.append(struct.pack("<i", 1000 * len(made)))
            if rng.chance(10):
                bench.reconnect()
            function = rng.choice((codes.READ, codes.READ, 20, 20, 21))
            take(bench.ask(function, CLASS_2), 40)
            take(bench.wait(rng.choice((0, 5000))), 40)
        bench.ask(codes.DISABLE_UNSOLICITED, EVENTS)
        take(bench.read(CLASS_2), 0)
        assert confirmed == made, seed


def test_property_endless_traffic_does_not_grow_memory():
    rng = Rng(1)
    bench = Bench(event_buffer=5)
    endless_series = [build_frame(0xC4, ADDRESS, MASTER, bytes([n]) * 250) for n in range(1, 65)]
    wiretap, Bench.wiretap = Bench.wiretap, None

    def bytes_held_after(rounds):
        for _ in range(rounds):
            bench.change(actual=rng.between(0, 10**6))
            bench.feed(traffic(rng, bench))
            bench.unit.orders = []  # the test's own record
        for data in [octets("05") * 5000, endless_series[-1]] + endless_series[:-1] * 3:
            bench.feed(data)
        gc.collect()
        return gc.mem_alloc() if hasattr(gc, "mem_alloc") else _reachable_bytes(bench)

    assert -bytes_held_after(100) + bytes_held_after(cases(500)) < 8000
    Bench.wiretap = wiretap


def _reachable_bytes(bench):
    import pickle

    return len(pickle.dumps(bench))
