"""The gateway's codecs and signatures, held against other people's."""

import asyncio
import hashlib
import json
import os
import subprocess
import sys

import cbor2
import pytest
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils
from hypothesis import example, given
from hypothesis import strategies as st

from setwatt.codec import cbor, cose, es256, p256
from setwatt.codec.es256_verify import verify
from setwatt.platform import signer_cpython
from setwatt.platform.signer import Signer, read_private_key
from support.micropython import run_micropython
from support.needs import PROJECT, lacking
from support.portable.telemetry import KEY, SECRET, Rig

PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER
PKCS8, SEC1 = serialization.PrivateFormat.PKCS8, serialization.PrivateFormat.TraditionalOpenSSL
PLAIN = serialization.NoEncryption()

scalars = st.integers(1, p256.ORDER - 1)
digests = st.binary(min_size=32, max_size=32)
integers = st.integers(-(2**64), 2**64 - 1)
values = st.recursive(
    st.none() | st.booleans() | integers | st.binary() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(integers | st.text(), inner),
    max_leaves=7,
)


@given(values)
def test_property_cbor2_and_the_gateway_read_each_other(value):
    assert cbor2.loads(cbor.encode(value)) == value
    assert cbor.decode(cbor2.dumps(value)) == value
    assert len(cbor.encode(value)) == len(cbor2.dumps(value))


@given(scalars, digests)
@example(1, bytes(32))
@example(p256.ORDER - 1, b"\xff" * 32)
def test_property_pure_python_and_openssl_sign_alike(scalar, digest):
    native = signer_cpython.NativeKey(scalar)
    assert list(es256.deriving(scalar))[-1] == native.public_key
    assert list(es256.signing(scalar, digest))[-1] == native.sign(digest)


@given(scalars, st.binary())
def test_property_what_openssl_signs_verifies_in_pure_python(scalar, message):
    key = ec.derive_private_key(scalar, ec.SECP256R1())
    r, s = utils.decode_dss_signature(key.sign(message, ec.ECDSA(hashes.SHA256())))
    public = key.public_key().public_bytes(DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    digest = hashlib.sha256(message).digest()
    assert asyncio.run(verify(public, digest, r.to_bytes(32) + s.to_bytes(32)))


def test_an_openssl_without_rfc_6979_gives_way_to_pure_python(monkeypatch):
    def too_old(*_, **__):
        raise UnsupportedAlgorithm("too old")

    expected = Signer(KEY).sign(bytes(32))
    monkeypatch.setattr(ec, "ECDSA", too_old)
    assert Signer(KEY).sign(bytes(32)) == expected


@pytest.mark.parametrize("encoding", [PEM, DER])
@pytest.mark.parametrize("form", [PKCS8, SEC1])
def test_a_key_is_read_in_any_form_that_openssl_writes(tmp_path, encoding, form):
    content = ec.derive_private_key(KEY, ec.SECP256R1()).private_bytes(encoding, form, PLAIN)
    if encoding is PEM:
        content = b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n")
    (tmp_path / "key").write_bytes(content)
    assert read_private_key(str(tmp_path / "key")) == KEY


def test_a_key_of_another_kind_is_refused(tmp_path):
    locked = serialization.BestAvailableEncryption(b"password")
    for key, protection in (
        (ec.generate_private_key(ec.SECP256K1()), PLAIN),
        (ec.generate_private_key(ec.SECP384R1()), PLAIN),
        (ed25519.Ed25519PrivateKey.generate(), PLAIN),
        (ec.generate_private_key(ec.SECP256R1()), locked),
    ):
        (tmp_path / "key").write_bytes(key.private_bytes(PEM, PKCS8, protection))
        with pytest.raises(ValueError, match="not an unencrypted P-256"):
            read_private_key(str(tmp_path / "key"))


SEAL_A_BATCH = """
import asyncio, binascii, sys
from setwatt.platform import files
from support.portable.telemetry import Rig
files.random_bytes = bytes
rig = Rig(sys.argv[1], units=("g1", "g2"))
asyncio.run(rig.record(15))
print(binascii.hexlify(asyncio.run(rig.telemetry.read_batch(0))[1]).decode())
"""


def test_both_runtimes_seal_the_same_bytes(tmp_path):
    on_micropython = run_micropython("-c", SEAL_A_BATCH, tmp_path / "a")
    on_cpython = subprocess.check_output(
        [sys.executable, "-c", SEAL_A_BATCH, tmp_path / "b"], cwd=PROJECT / "tests", text=True
    )
    assert on_micropython.stdout == on_cpython, on_micropython.stderr


WITH_PYCOSE = """
import json, sys
from pycose.keys import EC2Key, SymmetricKey
from pycose.messages import CoseMessage, Mac0Message
point, secret, *messages = map(bytes.fromhex, sys.argv[1:])
verdicts = []
for data in messages:
    message = CoseMessage.decode(data)
    message.key = EC2Key(crv="P_256", x=point[1:33], y=point[33:])
    verdicts.append(message.verify_signature())
mac = Mac0Message({"ALG": "HMAC_256"}, {"KID": b"site-1"}, b"payload", external_aad=b"topic")
mac.key = SymmetricKey(secret)
print(json.dumps([verdicts, mac.encode().hex()]))
"""


def test_pycose_verifies_a_batch_and_its_mac0_is_opened(tmp_path):
    if not (PROJECT / ".venv/pycose").exists():
        lacking("pycose is not installed")
    rig = Rig(str(tmp_path), batch_seconds=4)
    asyncio.run(rig.record(1))
    _, message = asyncio.run(rig.telemetry.read_batch(0))
    changed = message.replace(b"pjm-2015", b"pjm-2025")
    arguments = [each.hex() for each in (Signer(KEY).public_key, SECRET, message, changed)]
    environment = os.environ | {"PYTHONPATH": str(PROJECT / ".venv/pycose")}
    output = subprocess.check_output(
        [sys.executable, "-c", WITH_PYCOSE, *arguments], env=environment
    )
    verdicts, mac0 = json.loads(output)
    assert verdicts == [True, False]
    assert cose.open_mac0(SECRET, bytes.fromhex(mac0), "topic") == b"payload"


def test_only_its_owner_can_read_the_spool_which_holds_a_key(tmp_path):
    asyncio.run(Rig(str(tmp_path), batch_seconds=4).record(1))
    spool = tmp_path / "state/spool"
    assert {path.stat().st_mode & 0o077 for path in [spool, *spool.iterdir()]} == {0}
