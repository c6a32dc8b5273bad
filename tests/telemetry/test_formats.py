"""The specification's test vectors, and the stored files of each format version."""

import asyncio
import hashlib
import hmac
import re
import shutil
import struct
import zlib

import cbor2
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from setwatt.platform.signer import Signer
from setwatt.spool.receipts import open_receipt
from setwatt.telemetry import batch
from setwatt_host.verify import verify_store
from support.batches import sign_batch
from support.needs import PROJECT
from support.portable import telemetry as rigs
from support.portable.telemetry import KEY, SECRET, START_S
from support.stores import Store

V1 = PROJECT / "tests/formats/v1"
SPECIFICATION = (PROJECT / "docs/reference/formats.md").read_text().split("## Test vectors")[1]
VECTORS = {
    name: bytes.fromhex(digits)
    for name, digits in re.findall(r"^([a-z ]+)\n((?:[0-9a-f]+\n)+)", SPECIFICATION, re.MULTILINE)
}
RECORDS = [
    tuple(map(int, line.split(",")))
    for line in re.findall(r"^\d+(?:,\d+)+$", SPECIFICATION, re.MULTILINE)
]
CHAIN = bytes(range(1, 9))


def v1_batches():
    return [path.read_bytes() for path in sorted((V1 / "batches").iterdir())]


def test_the_gateway_makes_the_batch_vector():
    assert (VECTORS["batch"], VECTORS["hash"]) == sign_batch(
        "site-1",
        Signer(KEY),
        chain=CHAIN,
        sequence=0,
        sealed_s=START_S + 6,
        units=[batch.unit_part("g1", rigs.TERMS, START_S, RECORDS)],
        events=[[1000 * START_S, "started", "", ""]],
    )


def test_the_batch_vector_verifies_by_the_specification_alone():
    message = cbor2.loads(VECTORS["batch"])
    protected, _, payload, signature = message.value
    assert (message.tag, cbor2.loads(protected)) == (18, {1: -7, 4: b"site-1"})
    key = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), VECTORS["public key"])
    key.verify(
        utils.encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:])),
        cbor2.dumps(["Signature1", protected, b"", payload]),
        ec.ECDSA(hashes.SHA256()),
    )
    assert hashlib.sha256(payload).digest() == VECTORS["hash"]
    fields = cbor2.loads(payload)
    assert fields[5] == hashlib.sha256(VECTORS["public key"]).digest()[:4]
    count, varying, records = fields[9][0][3:6]
    assert records == VECTORS["records"]
    assert rigs.unpack(count, varying, records) == RECORDS


def test_the_receipt_vector_verifies_by_the_specification_and_on_the_gateway():
    protected, _, payload, tag = cbor2.loads(VECTORS["receipt"]).value
    covered = cbor2.dumps(["MAC0", protected, b"setwatt/site-1/receipt", payload])
    assert tag == hmac.digest(SECRET, covered, "sha256")
    assert open_receipt(SECRET, rigs.RECEIPT_TOPIC, VECTORS["receipt"]) == {
        "version": 1,
        "counter": 1767225607000,
        "expires_s": 1767229207,
        "chain": CHAIN,
        "through": 0,
        "hash": VECTORS["hash"],
    }


def test_a_version_1_head_reads_by_the_specification_alone():
    data, bodies = (V1 / "spool/head").read_bytes(), []
    while data:
        mark, length, checksum = struct.unpack_from(">BHI", data)
        body, data = data[7 : 7 + length], data[7 + length :]
        assert (mark, checksum) == (0xF7, zlib.crc32(body))
        bodies.append(cbor2.loads(body))
    assert bodies[0][:2] == ["checkpoint", 1]
    assert bodies[0][2]["next_sequence"] == 12
    assert [body[0] for body in bodies].count("record") == 3


def test_a_version_1_spool_is_delivered_and_its_chain_goes_on(tmp_path):
    shutil.copytree(V1 / "spool", tmp_path / "state/spool")
    rig = rigs.Rig(str(tmp_path))
    (tmp_path / "keys/site-1.key").write_bytes(rigs.key_der(KEY + 1))

    async def deliver():
        assert rig.telemetry.accept_receipt((V1 / "receipt.cose").read_bytes()) is None
        await rig.telemetry.flush()
        assert rig.telemetry.first_unreceipted == 4
        for sequence in range(4):
            await rig.send(sequence)
        await rig.finish()

    asyncio.run(deliver())
    *stored, recovered = rig.iso.in_order()
    assert stored == [rigs.fields_of(message) for message in v1_batches()]
    assert (recovered["chain"], recovered["units"][0][3]) == (stored[-1]["chain"], 3)
    assert rig.telemetry.first_unreceipted == 13


def test_version_1_batches_are_ingested_and_verify(tmp_path):
    shutil.copy(V1 / "site-1.pub", tmp_path)
    (tmp_path / "site-1.secret").write_text(SECRET.hex())
    store = Store(str(tmp_path / "store.db"), tmp_path)
    assert store.deliver(*v1_batches()).refusals == []
    verification = verify_store(store.db, tmp_path)
    assert verification.problems == []
    assert (verification.batches, verification.records, verification.lost_batches) == (11, 150, 1)
    assert verification.figures > 0
