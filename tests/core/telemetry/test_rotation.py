from setwatt.codec import cbor, cose
from setwatt.codec.es256_verify import verify
from setwatt.platform import files
from setwatt.platform.signer import Signer
from setwatt.spool import ledger
from setwatt.telemetry.batch import key_fingerprint
from support.portable.telemetry import (
    GATEWAY_ID,
    KEY,
    Rig,
    failing,
    fields_of,
    in_folder,
    key_der,
    quickly_filled,
)

NEW_KEY = KEY + 1


def fingerprint(scalar):
    return key_fingerprint(Signer(scalar).public_key)


async def is_signed_by(public_key, message):
    digest = cose.sign1_digest(GATEWAY_ID, cose.sign1_payload(message))
    return await verify(public_key, digest, cbor.decode(message[1:])[3])


@in_folder
async def test_the_old_key_hands_over_within_the_chain(folder):
    rig = Rig(folder)
    await rig.record(20)
    files.replace(rig.key_path, key_der(NEW_KEY))
    await rig.record(25)
    await rig.finish()
    batches = rig.iso.in_order()
    signers = [fingerprint(KEY)] * 3 + [fingerprint(NEW_KEY)]
    assert [fields["signer"] for fields in batches[:4]] == signers
    assert batches[2]["next_key"] == Signer(NEW_KEY).public_key
    assert (rig.iso.records(), len(rig.iso.chains())) == (rig.taken, 1)
    assert KEY.to_bytes(32, "big") not in files.read(rig.spool + "/head")


@in_folder
async def test_a_key_replaced_while_the_gateway_is_off_is_handed_over_to(folder):
    rig = Rig(folder)
    await rig.record(5)
    files.replace(rig.key_path, key_der(NEW_KEY))
    rig.start()
    await rig.record(10)
    await rig.deliver()
    assert [fields["signer"] for fields in rig.iso.in_order()[:2]] == [fingerprint(KEY)] * 2
    assert rig.iso.in_order()[2]["signer"] == fingerprint(NEW_KEY)


@in_folder
async def test_a_handover_that_a_full_spool_dropped_still_reaches_the_iso(folder):
    rig = quickly_filled(folder)
    await rig.record(1)
    files.replace(rig.key_path, key_der(NEW_KEY))
    await rig.record(30)
    sequence, message = await rig.telemetry.read_batch(0)
    (handover,) = fields_of(message)["handovers"]
    assert fields_of(handover)["sequence"] < sequence
    assert await is_signed_by(Signer(KEY).public_key, handover)
    assert await is_signed_by(fields_of(handover)["next_key"], message)
    await rig.deliver()
    await rig.record(1)
    await rig.deliver()
    assert "handovers" not in rig.iso.in_order()[-1]


@in_folder
async def test_further_rotations_wait_while_too_many_are_unreceipted(folder):
    rig = Rig(folder, batch_seconds=4)
    for step in range(1, ledger.MAX_HANDOVERS + 2):
        files.replace(rig.key_path, key_der(KEY + step))
        await rig.record(2)
    await rig.deliver()
    newest = rig.iso.in_order()[-1]
    assert len(newest["handovers"]) == ledger.MAX_HANDOVERS
    assert newest["signer"] == fingerprint(KEY + ledger.MAX_HANDOVERS)
    await rig.record(2)
    await rig.deliver()
    assert rig.iso.in_order()[-1]["signer"] == fingerprint(KEY + ledger.MAX_HANDOVERS + 1)


@in_folder
async def test_a_spoilt_key_file_raises_an_alarm_and_the_old_key_goes_on(folder):
    rig = Rig(folder, batch_seconds=4)
    files.replace(rig.key_path, b"not a key")
    await rig.record(2)
    assert rig.alarms() == ["key_unusable"]
    files.replace(rig.key_path, key_der(KEY))
    await rig.record(1)
    await rig.deliver()
    assert rig.alarms() == []
    assert {fields["signer"] for fields in rig.iso.in_order()} == {fingerprint(KEY)}


@in_folder
async def test_the_key_is_not_rotated_until_the_disk_can_remember_it(folder):
    rig = Rig(folder, batch_seconds=4)
    await rig.record(1)
    files.replace(rig.key_path, key_der(NEW_KEY))
    with failing("append", "replace", errno=30):
        await rig.record(3)
    await rig.record(2)
    await rig.deliver()
    signers = [fields["signer"] for fields in rig.iso.in_order()]
    assert signers == [fingerprint(KEY)] * 6 + [fingerprint(NEW_KEY)]
