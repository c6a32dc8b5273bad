"""Prints the bytes that each of DNP3's paths and the recorder allocate, as JSON.

It runs on MicroPython, under today's firmware or release 1's. Its argument is a config's path. The
unit is a real one, but what it does with an order is control's cost, and is left out.
"""

import json
import struct
import sys

import micropython

from setwatt.dnp3.frames import build_frame
from setwatt.gateway import Gateway
from setwatt.links.dnp3.channel import Channel
from setwatt.platform.clock import Clock

ROUNDS = 32


class Wire:
    """A stream whose reader is resumed by hand, so that the scheduler's bytes are not counted."""

    peer = "bench"
    answer = b""

    def write(self, data, timeout_ms):
        self.answer = data
        return ()


def allocated(action, prepare=lambda round_: round_):
    total = 0
    for round_ in range(-2, ROUNDS):
        argument = prepare(round_)
        before = micropython.mem_total()
        action(argument)
        total += micropython.mem_total() - before if round_ >= 0 else 0
    return total // ROUNDS


def main():
    with open(sys.argv[1]) as file:
        config = json.load(file)
    gateway = Gateway(config, Clock())
    unit = gateway.units[0]
    channel = Channel(gateway, config["dnp3"]["masters"][0], {})
    wire = Wire()

    def read():
        return (yield)

    def move(round_):
        unit.observe({"actual": 100_000 + 500 * (round_ % 2), "frequency": 60_000, "online": 1})
        unit.step()

    def fresh_read(*_):
        before = micropython.mem_total()
        coroutine = read()
        wire.own_bytes = micropython.mem_total() - before
        return coroutine

    wire.read = fresh_read
    conversation = channel.converse(wire)
    conversation.send(None)

    def request(function, objects):
        def frame(round_):
            body = bytes((0xC0, 0xC0 | round_ % 16, function)) + objects(round_)
            return build_frame(0xC4, 1024, 1, body)

        return frame

    def exchanged(frame):
        return allocated(conversation.send, frame) - wire.own_bytes

    move(0)
    unit.order("dnp3", {"setpoint": 100_000})
    figures = {"idle scan": allocated(lambda _: channel.scan())}
    figures["scan with an event"] = allocated(lambda _: channel.scan(), move)

    poll = request(1, lambda _: b"\x3c\x02\x06\x3c\x03\x06\x3c\x04\x06")
    confirm = request(0, lambda _: b"")

    def poll_after_a_move(round_):
        move(round_)
        channel.scan()
        return poll(round_), confirm(round_)

    def send_both(frames):
        conversation.send(frames[0])
        conversation.send(frames[1])

    figures["event poll"] = allocated(send_both, poll_after_a_move) - 2 * wire.own_bytes
    figures["class 0 poll"] = exchanged(request(1, lambda _: b"\x3c\x01\x06"))
    assert len(wire.answer) > 120
    unit.order = lambda source, orders: None
    head = b"\x29\x01\x17\x01\x00"
    figures["setpoint"] = exchanged(
        request(5, lambda round_: head + struct.pack("<iB", 101_000 + round_, 0))
    )
    assert channel.status.counters["commands"] == ROUNDS + 2

    def record(round_):
        unit.take_reading(4 * round_)
        unit.take_reading(4 * round_ + 2)

    unit.metrics.add = lambda record: ()
    figures["record"] = allocated(record)
    print(json.dumps(figures))


main()
