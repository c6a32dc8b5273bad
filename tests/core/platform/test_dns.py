import asyncio
import socket

from setwatt.platform import runtime, streams
from support.portable import raises
from support.portable.dns import StuckResolver


def fails(host, words, timeout_ms=10):
    with raises(OSError, words):
        asyncio.run(streams.connect(host, 1883, None, timeout_ms))


def test_a_look_up_that_hangs_times_out_is_not_doubled_and_its_late_answer_is_used():
    with StuckResolver() as resolver:
        for _ in range(3):
            fails("plant.invalid", "DNS gave no answer for plant.invalid")
        resolver.release()
        assert asyncio.run(runtime.resolve("plant.invalid", 1883))[0][0] == socket.AF_INET
        assert resolver.asked == ["plant.invalid"]
        asyncio.run(runtime.resolve("plant.invalid", 1883))  # an address may change
        assert len(resolver.asked) == 2


def test_look_ups_that_hang_leave_the_disks_work_its_threads():
    hosts = ["unit-%d.invalid" % number for number in range(33)]  # asyncio's pool has at most 32

    async def scenario():
        for host in hosts:
            with raises(OSError, "timed out"):
                await runtime.resolve(host, 1883, 0)
        return await asyncio.wait_for(runtime.off_loop(len, "disk"), 20)

    with StuckResolver():
        assert asyncio.run(scenario()) == 4
    for host in hosts:
        fails(host, "not known to DNS", 20_000)


def test_a_mistyped_address_or_name_neither_blocks_nor_raises_anything_else():
    hosts = ("192.0.2.300", "192.0.2.09", "192.0.2.1.1", "plant..invalid")
    with StuckResolver():
        assert asyncio.run(runtime.resolve("127.0.0.1", 1883, 0))[0][0] == socket.AF_INET
        for host in hosts:
            fails(host, "timed out")
    for host in hosts:
        fails(host, "the name %s is not known to DNS" % host, 20_000)


def test_each_address_of_a_name_is_tried_in_turn():
    async def scenario():
        for port in range(9000, 10_000):
            try:
                listener = streams.listen("127.0.0.1", port)
                break
            except OSError:
                continue
        deaf = socket.socket()  # it holds the first address, and refuses calls
        deaf.bind(socket.getaddrinfo("127.0.0.2", port)[0][4])
        try:
            (await streams.connect("plant.invalid", port)).close()
        finally:
            listener.close()
            deaf.close()

    with StuckResolver(("127.0.0.2", "127.0.0.1")) as resolver:
        resolver.release()
        asyncio.run(scenario())
