import struct

from setwatt.modbus import pdu, rtu
from setwatt.modbus.rtu import RtuFramer, with_crc
from setwatt.platform.uart_timing import silence_ms, transmit_ms
from support.portable import Rng, cases

h = bytes.fromhex
READ, REPLY = h("0300000002"), h("030442c80000")
WRITE = h("0600660007")


def framed(reply, device=1):
    return with_crc(bytes((device,)) + reply)


def asked(request=READ):
    framer = RtuFramer()
    framer.frame(1, request)
    return framer


def test_the_crc_is_the_published_one():
    assert rtu.crc16(b"123456789") == 0x4B37
    assert RtuFramer().frame(1, h("030000000a")) == h("01030000000ac5cd")


def test_silence_is_three_and_a_half_characters_and_at_least_1750_us():
    def line(baud):
        return {"baud": baud, "parity": "even", "stop_bits": 1}

    assert [silence_ms(line(baud)) for baud in (1200, 9600, 19200, 115200)] == [33, 5, 3, 2]
    assert transmit_ms(line(9600), 8) == 10


def test_a_stray_zero_or_a_false_start_before_a_reply_is_passed_over():
    for noise in (b"\0", h("0103"), h("010304"), h("0183"), bytes(300)):
        assert asked().feed(noise + framed(REPLY) + b"\0") == REPLY


def test_a_long_reply_in_pieces_is_read_to_its_length():
    reply = bytes((3, 250)) + Rng(4).bytes(250)
    framer, frame = asked(pdu.read_request("holding", 0, 125)), framed(reply)
    assert [framer.feed(frame[at : at + 32]) for at in range(0, 255, 32)] == [None] * 7 + [reply]


def test_a_damaged_reply_or_another_devices_is_not_taken():
    assert asked().feed(framed(REPLY, device=2)) is None
    for at in range(9):
        frame = bytearray(framed(REPLY))
        frame[at] ^= 0x10
        assert asked().feed(bytes(frame)) is None


def test_after_a_time_out_a_fence_flushes_the_late_reply():
    framer = asked()
    assert framer.fence(2, READ) is None
    fence = framer.fence(1, READ)
    assert fence == h("0300000001")
    framer.frame(1, fence)
    assert framer.feed(framed(h("0304deadbeef"))) is None
    assert framer.feed(framed(h("03020000"))) == h("03020000")
    assert framer.late_replies == 1
    assert framer.fence(1, READ) is None


def test_a_device_that_refuses_every_fence_still_recovers_at_once():
    framer = asked()
    framer.frame(1, framer.fence(1, READ))
    assert framer.feed(framed(h("8302"))) == h("8302")
    assert framer.fence(1, READ) is None
    framer.frame(1, READ)
    assert framer.feed(framed(REPLY)) == REPLY


def test_a_request_whose_reply_is_like_none_that_is_owed_needs_no_fence_and_is_one():
    framer = asked()
    assert framer.fence(1, WRITE) is None
    framer.frame(1, WRITE)
    assert framer.feed(framed(REPLY) + framed(WRITE)) == WRITE
    assert framer.fence(1, READ) is None


def test_a_read_that_the_device_has_answered_is_the_first_choice_of_fence():
    framer = asked()
    framer.feed(framed(REPLY))
    framer.frame(1, WRITE)
    assert framer.fence(1, WRITE) == READ


def test_a_device_that_ignores_a_made_up_fence_gets_the_request_itself_as_the_next():
    framer = asked()
    framer.frame(1, framer.fence(1, READ))
    assert framer.fence(1, READ) == READ
    framer.frame(1, READ)
    assert framer.feed(framed(REPLY)) is None and framer.is_in_doubt
    framer.end_doubt()
    assert framer.fence(1, READ) is None


def test_a_device_that_refuses_everything_after_an_outage_is_not_fenced_for_ever():
    framer = asked()
    for _ in range(20):
        framer.frame(1, framer.fence(1, READ))
    for _ in range(rtu.MAX_OWED + 2):
        if fence := framer.fence(1, READ):
            framer.frame(1, fence)
            assert framer.feed(framed(h("8306"))) == h("8306")
    assert fence is None


def test_an_echo_alone_is_not_blamed_on_the_baud_rate():
    framer = RtuFramer()
    framer.feed(framer.frame(1, READ))
    assert framer.why_no_reply() == ""


def test_an_adapters_echo_is_not_taken_for_the_reply_to_a_write():
    framer = RtuFramer()
    assert framer.feed(framer.frame(1, READ) + framed(REPLY)) == REPLY
    assert framer.feed(framer.frame(1, WRITE)) is None
    assert framer.feed(framed(WRITE)) == WRITE
    assert asked(WRITE).feed(framed(WRITE)) == WRITE  # on a line that has shown no echo


def test_property_a_reply_however_late_is_never_taken_for_another():
    """The device answers in order, loses some, refuses some, and stamps each reply."""
    rng, taken = Rng(5), 0
    for _ in range(cases(40)):
        framer, queue = RtuFramer(), []
        for stamp in range(60):
            request = pdu.read_request(rng.choice(("holding", "input")), 0, rng.between(1, 3))
            fence = framer.fence(1, request)
            sent = fence or request
            framer.frame(1, sent)
            reply = bytes((sent[0], 2 * sent[4])) + struct.pack(">H", stamp) * sent[4]
            if rng.chance(85):
                queue.append((stamp, bytes((sent[0] | 0x80, 6)) if rng.chance(15) else reply))
            while queue and (rng.chance(60) or stamp - queue[0][0] >= rtu.MAX_OWED):
                got = framer.feed(framed(queue.pop(0)[1]))
                if got and not fence and len(got) > 2:
                    assert got == reply
                    taken += 1
    assert taken > cases(40) * 10


def test_property_any_split_of_a_reply_among_noise_gives_the_same_result():
    rng = Rng(6)
    for _ in range(cases(150)):
        frame = framed(REPLY)
        parts = (b"\0", frame[: rng.between(1, 8)], rng.bytes(rng.between(1, 300)), frame)
        chosen = [rng.choice(parts) for _ in range(4)]
        data, framer, replies = b"".join(chosen), asked(), []
        for piece in rng.split(data):
            replies.append(framer.feed(piece))
            assert len(framer._buffer) <= rtu.MAX_FRAME_BYTES
        assert [reply for reply in replies if reply] == ([REPLY] if frame in data else [])
        assert asked().feed(data) == (REPLY if frame in data else None)
