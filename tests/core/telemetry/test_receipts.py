from setwatt.codec import cbor, cose
from setwatt.platform import files
from support.portable import Rng, cases
from support.portable.telemetry import (
    RECEIPT_TOPIC,
    SECRET,
    START_S,
    TOO_MANY_FILES,
    Iso,
    Rig,
    failing,
    fields_of,
    flip_byte,
    in_folder,
    receipt,
)


async def with_backlog(folder, batches):
    rig = Rig(folder, batch_seconds=4)
    await rig.record(batches)
    return rig


async def receipt_for(rig, sequence, **more):
    fields = fields_of((await rig.telemetry.read_batch(sequence))[1])
    return receipt(fields["chain"], sequence, fields["hash"], **more)


async def offer(rig, message):
    refusal = rig.telemetry.accept_receipt(message)
    await rig.telemetry.flush()
    return refusal


@in_folder
async def test_a_receipt_releases_batches_and_they_stay_readable(folder):
    rig = await with_backlog(folder, 6)
    assert await offer(rig, await receipt_for(rig, 3)) is None
    assert rig.telemetry.first_unreceipted == 4
    assert rig.telemetry.status()["backlog_batches"] == 2
    assert (await rig.telemetry.read_batch(0))[0] == 0
    assert await rig.telemetry.read_batch(6) is None


@in_folder
async def test_receipts_may_come_twice_and_in_any_order(folder):
    rig = await with_backlog(folder, 6)
    for sequence, counter, released in ((2, 90, 3), (4, 10, 5), (2, 90, 5), (1, 95, 5)):
        assert await offer(rig, await receipt_for(rig, sequence, counter=counter)) is None
        assert rig.telemetry.first_unreceipted == released


@in_folder
async def test_a_release_lasts_over_a_restart(folder):
    rig = await with_backlog(folder, 3)
    await offer(rig, await receipt_for(rig, 1))
    await rig.telemetry.close()
    rig.start()
    assert rig.telemetry.first_unreceipted == 2


@in_folder
async def test_a_bad_receipt_is_refused_with_its_reason_and_releases_nothing(folder):
    rig = await with_backlog(folder, 3)
    good = await receipt_for(rig, 2)
    payload = cose.open_mac0(SECRET, good, RECEIPT_TOPIC)

    def changed(**fields):
        return cose.seal_mac0(
            SECRET, cbor.encode(dict(cbor.decode(payload), **fields)), RECEIPT_TOPIC
        )

    for message, words in (
        (await receipt_for(rig, 2, secret=bytes(32)), "tag is wrong"),
        (cose.seal_mac0(SECRET, payload, "setwatt/site-1/command"), "tag is wrong"),
        (changed(expires_s=START_S), "expired 12 s ago"),
        (changed(chain=bytes(8)), "chain that this gateway does not hold"),
        (changed(version=2), "not a receipt of version 1"),
        (changed(through=True), "through is not a whole number"),
        (changed(resend_from=-1), "resend_from is not a whole number"),
        (changed(hash=None), "hash is not a byte string"),
        (changed(padding="x" * 500), "over 512 bytes"),
        (b"", "not a tagged COSE_Mac0"),
    ):
        assert words in await offer(rig, message)
    assert rig.telemetry.first_unreceipted == 0


@in_folder
async def test_property_no_changed_receipt_is_taken(folder):
    rig = await with_backlog(folder, 1)
    good = await receipt_for(rig, 0)
    rng = Rng(5)
    for _ in range(cases(300)):
        start = rng.between(0, len(good))
        message = good[:start] + rng.bytes(rng.between(0, 3)) + good[start + rng.between(0, 3) :]
        assert message == good or rig.telemetry.accept_receipt(message)
    await rig.telemetry.flush()
    assert rig.telemetry.first_unreceipted == 0


@in_folder
async def test_after_a_restore_the_iso_gets_everything_again(folder):
    rig = await with_backlog(folder, 6)
    await rig.deliver()
    before_the_restore = await receipt_for(rig, 5, counter=50)
    rig.iso = Iso()
    assert await offer(rig, await receipt_for(rig, 1, counter=60, resend_from=2)) is None
    assert (rig.telemetry.resend_from, rig.telemetry.first_unreceipted) == (2, 2)
    assert "no newer than the last request" in await offer(rig, before_the_restore)
    assert rig.telemetry.first_unreceipted == 2
    await rig.deliver()
    assert rig.iso.records() == rig.taken[2:]


@in_folder
async def test_a_replayed_request_to_resend_is_refused(folder):
    rig = await with_backlog(folder, 4)
    request = await receipt_for(rig, 0, counter=60, resend_from=1, expires_s=START_S + 100)
    assert await offer(rig, request) is None
    assert await offer(rig, await receipt_for(rig, 3, counter=61)) is None
    assert "no newer" in await offer(rig, request)
    rig.clock.advance(100_000)
    assert "expired" in await offer(rig, request)
    assert rig.telemetry.first_unreceipted == 4
    # An issuer whose clock was ahead does not lock the others out for ever.
    assert await offer(rig, await receipt_for(rig, 3, counter=5)) is None


@in_folder
async def test_a_wiped_gateway_starts_a_chain_that_old_receipts_cannot_release(folder):
    rig = await with_backlog(folder, 5)
    await rig.deliver()
    old = await receipt_for(rig, 2)
    files.remove(folder + "/state")
    rig.start()
    await rig.record(4)
    assert "does not hold" in await offer(rig, old)
    await rig.finish()
    assert len(rig.iso.chains()) == 2
    assert sorted(rig.iso.records()) == rig.taken
    assert not rig.iso.conflicts


async def restored_from_an_old_copy(folder, batches_before, batches_after):
    rig = await with_backlog(folder, 2)
    await rig.deliver()
    copy = {path: files.read(path) for path in rig.segments() + [rig.spool + "/head"]}
    await rig.record(batches_before)
    await rig.deliver()
    for path, content in copy.items():
        files.replace(path, content)
    rig.start()
    await rig.record(batches_after)
    await rig.deliver()
    await rig.record(batches_after + 2)
    await rig.deliver()
    assert rig.iso.events("alarm")[0].startswith("chain_conflict")
    assert len(rig.iso.chains()) == 2
    assert sorted(set(rig.iso.records())) == rig.taken
    assert [loss[5] for loss in rig.iso.losses] == ["conflict"]
    assert rig.alarms() == []


@in_folder
async def test_a_receipt_for_a_batch_not_yet_sealed_moves_the_data_to_a_new_chain(folder):
    await restored_from_an_old_copy(folder, 6, 2)


@in_folder
async def test_a_receipt_with_another_hash_moves_the_data_to_a_new_chain(folder):
    await restored_from_an_old_copy(folder, 2, 6)


@in_folder
async def test_a_receipt_for_a_batch_that_has_since_been_damaged_does_not_stall_delivery(folder):
    rig = await with_backlog(folder, 4)
    await rig.deliver()
    flip_byte(rig.segments()[0], -20)
    rig.start()  # the power cut also forgets the receipts
    with failing("append", "replace", errno=30):  # and batch 3 stays the last of its chain
        await rig.record(1)
    for _ in range(2):
        await rig.record(1)
        await rig.deliver()
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence
    assert sorted(set(rig.iso.records())) == rig.taken


async def disowned(folder, batches):
    rig = await with_backlog(folder, batches)
    chain = fields_of((await rig.telemetry.read_batch(0))[1])["chain"]
    await offer(rig, receipt(chain, 0, bytes(32)))
    return rig


@in_folder
async def test_a_read_that_may_pass_later_costs_no_batch_that_is_to_be_signed_afresh(folder):
    rig = await disowned(folder, 6)
    with failing("read", errno=TOO_MANY_FILES, path=".seg"):
        await rig.record(3)
    await rig.record(6)
    await rig.finish()
    assert sorted(rig.iso.records()) == rig.taken


@in_folder
async def test_a_batch_that_is_gone_before_it_is_signed_afresh_is_reported(folder):
    rig = await disowned(folder, 6)
    flip_byte(rig.segments()[0], files.size(rig.segments()[0]) // 2)
    await rig.record(6)
    await rig.finish()
    assert set(rig.taken) - set(rig.iso.records()) == {rig.taken[3]}
    assert "3 to 3: gone before they were signed afresh" in rig.iso.events("batches_lost")


@in_folder
async def test_the_brokers_word_releases_no_more_than_is_sealed(folder):
    rig = await with_backlog(folder, 3)
    rig.telemetry.release_through(1)
    assert rig.telemetry.first_unreceipted == 2
    rig.telemetry.release_through(50)
    assert rig.telemetry.first_unreceipted == 3
