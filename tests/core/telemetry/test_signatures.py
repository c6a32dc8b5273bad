import asyncio
import binascii

from setwatt.codec import cbor, cose, es256, p256
from setwatt.codec.es256_verify import verify
from setwatt.codec.hashes import hmac_sha256, sha256
from setwatt.platform.signer import Signer
from support.portable import Rng, cases, raises
from support.portable.telemetry import KEY

# From RFC 6979, A.2.5.
PUBLIC_KEY = binascii.unhexlify(
    "0460fed4ba255a9d31c961eb74c6356d68c049b8923b61fa6ce669622e60f29fb6"
    "7903fe1008b8bc99a41ae9e95628bc64f2f1b20c2d7e9f5177a3c294d4462299"
)
DIGEST = sha256(b"sample")
SIGNATURE = binascii.unhexlify(
    "efd48b2aacb6a8fd1140dd9cd45e81d69d2c877b56aaf991c34d0ea84eaf3716"
    "f7cb1c942d657c41d436c7a1b6e29f65f3e900dbb9aff4064dc4ab2f843acda8"
)


def test_the_signer_gives_the_signature_of_rfc_6979():
    signer = Signer(KEY)
    assert signer.public_key == PUBLIC_KEY
    assert signer.sign(DIGEST) == asyncio.run(signer.sign_yielding(DIGEST)) == SIGNATURE


def test_property_an_inverse_times_its_value_is_one():
    rng = Rng(1)
    for modulus in (p256.PRIME, p256.ORDER):
        values = [1, 2, modulus - 1, modulus // 2, modulus + 3, 1 << 28, (1 << 255) - 1]
        for case in range(cases(40)):
            values.append(int.from_bytes(sha256(b"%d" % case), "big") >> rng.between(0, 240) | 1)
            values.append(modulus - values[-1] // 2 - 1)
        for value in values:
            assert p256.inverse(value, modulus) * value % modulus == 1


def test_pure_python_signs_rare_cases_rightly():
    for message, expected in (
        (  # RFC 6979's other example, whose s is short of 256 bits by seven
            b"test",
            "f1abb023518351cd71d881567b1ea663ed3efcf6c5132b354f28d3b0b7d38367"
            "019f4113742a2b14bd25926b49c649155f267e60d3814b4c0cc84250e46f0083",
        ),
        (  # the first nonce is above the order, so a second is drawn; OpenSSL signs alike
            b"wv[vnX",
            "efd9073b652e76da1b5a019c0e4a2e3fa529b035a6abb91ef67f0ed7a1f21234"
            "3db4706c9d9f4a4fe13bb5e08ef0fab53a57dbab2061c83a35fa411c68d2ba33",
        ),
    ):
        assert list(es256.signing(KEY, sha256(message)))[-1] == binascii.unhexlify(expected)


def test_pure_python_signs_in_many_steps():
    steps = list(es256.signing(KEY, DIGEST))
    assert steps[-1] == SIGNATURE
    assert len(steps) > 12


def test_only_the_right_signature_verifies():
    order = p256.ORDER.to_bytes(32, "big")
    assert asyncio.run(verify(PUBLIC_KEY, DIGEST, SIGNATURE))
    for digest, signature in (
        (sha256(b"other"), SIGNATURE),
        (DIGEST, SIGNATURE[32:] + SIGNATURE[:32]),
        (DIGEST, SIGNATURE[:32] + b"\0" + SIGNATURE[32:]),
        (DIGEST, bytes(64)),
        (DIGEST, order + order),
        (DIGEST, b""),
    ):
        assert not asyncio.run(verify(PUBLIC_KEY, digest, signature))


def test_a_point_off_the_curve_is_no_key():
    for key in (PUBLIC_KEY[:-1] + b"\0", PUBLIC_KEY[1:], b"\x04" + bytes(64), b""):
        with raises(ValueError, "not a P-256 public key"):
            p256.decode_point(key)


def test_a_point_adds_to_itself_and_to_its_negative():
    x, y, _ = p256.GENERATOR
    assert p256.add(p256.GENERATOR, p256.GENERATOR) == p256.double(p256.GENERATOR)
    assert p256.add(p256.GENERATOR, (x, p256.PRIME - y, 1)) == p256.INFINITY


def test_hmac_gives_the_tags_of_rfc_4231():
    assert binascii.hexlify(hmac_sha256(b"Jefe", b"what do ya want for nothing?")) == (
        b"5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
    )
    long_key = hmac_sha256(b"\xaa" * 131, b"Test Using Larger Than Block-Size Key - Hash Key First")
    assert binascii.hexlify(long_key) == (
        b"60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54"
    )


def test_a_mac0_opens_only_whole_and_with_its_own_secret_and_topic():
    message = cose.seal_mac0(b"secret", b"payload", "topic")
    assert cose.open_mac0(b"secret", message, "topic") == b"payload"
    parts = cbor.decode(message[1:])
    for secret, changed, topic in (
        (b"other", message, "topic"),
        (b"secret", message, "other"),
        (b"secret", message[1:], "topic"),
        (b"secret", message[:1] + cbor.encode(parts[:3] + [b""]), "topic"),
        (b"secret", message[:1] + cbor.encode(parts[:3] + [parts[3][:8]]), "topic"),
        (b"secret", message[:1] + cbor.encode(parts[:2] + [None, parts[3]]), "topic"),
    ):
        with raises(ValueError):
            cose.open_mac0(secret, changed, topic)


def test_a_mac0_with_a_header_that_is_not_understood_is_refused():
    for header, words in (({1: 4}, "algorithm"), ({1: 5, 2: [9]}, "critical"), (7, "algorithm")):
        protected = cbor.encode(header)
        tag = hmac_sha256(b"secret", cbor.encode(["MAC0", protected, b"topic", b""]))
        with raises(ValueError, words):
            cose.open_mac0(b"secret", b"\xd1" + cbor.encode([protected, {}, b"", tag]), "topic")
