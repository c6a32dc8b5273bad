from setwatt.mqtt import packets
from setwatt.mqtt.packets import Message, ProtocolError
from setwatt.mqtt.session import Session
from support.portable import Rng, cases, raises

SETTINGS = {"keepalive_seconds": 10, "username": None, "password": None}
WILL = Message("w", b"bye", True)
CONNACK = b"\x20\x02\x00\x00"
SUBACK = b"\x90\x03\xff\xff\x00"


def new_session(**changes):
    return Session(0, "gw", dict(SETTINGS, **changes), WILL, ["a/b"])


def ready_session():
    session = new_session()
    session.receive(0, CONNACK + SUBACK)
    session.take_output(0)
    return session


def test_connect_asks_for_a_clean_session_with_a_retained_will_and_the_login():
    assert new_session(username="u", password="p").take_output(0) == (
        b"\x10\x1c\x00\x04MQTT\x04\xee\x00\x0a\x00\x02gw\x00\x01w\x00\x03bye\x00\x01u\x00\x01p"
    )


def test_it_is_ready_only_once_it_has_subscribed():
    session = new_session()
    session.take_output(0)
    session.receive(0, CONNACK)
    assert session.take_output(0) == b"\x82\x08\xff\xff\x00\x03a/b\x00"
    assert not session.ready
    session.receive(0, SUBACK)
    assert session.ready


def test_a_refused_login_or_subscription_is_put_in_words():
    with raises(ProtocolError, "wrong username or password"):
        new_session().receive(0, b"\x20\x02\x00\x04")
    with raises(ProtocolError, "refused the subscription to a/b"):
        new_session().receive(0, CONNACK + b"\x90\x03\xff\xff\x80")


def test_a_server_that_is_no_broker_is_named_as_such():
    with raises(ProtocolError, "is it an MQTT broker?"):
        new_session().receive(0, b"HTTP/1.1 400 Bad Request\r\n" * 5)


def test_a_connect_has_a_deadline():
    session = new_session()
    session.keep_alive(10_000)
    with raises(ProtocolError, "no answer from the broker in 10 s"):
        session.keep_alive(10_001)


def test_a_publish_has_a_deadline_even_while_messages_arrive():
    session = ready_session()
    session.publish_reliably(0, Message("t", b"x", False))
    session.receive(9000, packets.publish(Message("a/b", b"y", False)))
    with raises(ProtocolError, "no answer"):
        session.keep_alive(10_001)


def test_a_publish_that_the_broker_skips_is_put_down_to_its_rate():
    session = ready_session()
    for _ in range(2):
        session.publish_reliably(0, Message("t", b"x", False))
    session.receive(5, b"\x40\x02\x00\x02")
    with raises(ProtocolError, "set max_publishes_per_second"):
        session.keep_alive(10_001)


def test_sending_into_a_half_open_socket_does_not_count_as_life():
    session = ready_session()
    session.publish(Message("t", b"status", True))
    session.take_output(4999)
    session.keep_alive(5000)
    assert session.take_output(5000) == b"\xc0\x00"
    with raises(ProtocolError, "no answer"):
        session.keep_alive(15_001)


def test_packet_ids_wrap_past_zero_and_the_subscriptions():
    session = ready_session()
    session._last_id = 0xFFFD
    message = Message("t", b"", False)
    assert [session.publish_reliably(0, message) for _ in range(2)] == [0xFFFE, 1]
    assert session.receive(0, b"\x40\x02\xff\xfe\x40\x02\x00\x01") == [0xFFFE, 1]


def test_an_oversize_message_is_skipped_and_the_next_is_read():
    session = ready_session()
    huge = packets.publish(Message("a/b", bytes(packets.MAX_INCOMING_BYTES), True))
    after = Message("a/b", b"ok", False)
    assert session.receive(0, huge + packets.publish(after)) == [after]
    assert session.oversize_messages == 1


def outcome(pieces):
    session = ready_session()
    events = []
    try:
        for piece in pieces:
            events += session.receive(0, piece)
            assert len(session._parser.held) <= packets.MAX_INCOMING_BYTES + 5
    except ProtocolError as error:
        return str(error)
    return events, session.oversize_messages


def random_stream(rng):
    sizes = (0, 1, 122, 123, 124, 300, 8187, 8188, 20_000)
    messages = [
        Message("a/b", rng.bytes(1) * rng.choice(sizes), rng.chance(30))
        for _ in range(rng.between(1, 4))
    ]
    return messages, b"".join(packets.publish(message) for message in messages)


def test_property_any_split_gives_the_same_messages():
    for seed in range(cases(60)):
        rng = Rng(seed)
        messages, stream = random_stream(rng)
        fitting = [message for message in messages if len(message.payload) <= 8187]
        assert outcome(rng.split(stream)) == (fitting, len(messages) - len(fitting)), seed


def test_property_damage_ends_at_worst_in_a_protocol_error_whatever_the_split():
    for seed in range(cases(200)):
        rng = Rng(seed)
        stream = bytearray(random_stream(rng)[1] if seed % 2 else rng.bytes(40))
        stream[rng.between(0, 6)] = rng.between(0, 255)
        assert outcome(rng.split(bytes(stream))) == outcome([bytes(stream)]), seed
