from setwatt.platform import files
from setwatt.spool import frames, losses
from setwatt.spool.ledger import MAX_CHAINS, Ledger
from setwatt.telemetry.record import Figure
from support.portable import Rng, cases, raises
from support.portable.telemetry import (
    IO_ERROR,
    READ_ONLY,
    TOO_MANY_FILES,
    Rig,
    failing,
    flip_byte,
    in_folder,
    quickly_filled,
    suffer,
)

SMALLEST = 65536


def read_only():
    return failing("append", "replace", errno=READ_ONLY)


def bytes_on_disk(rig):
    sizes = [files.size(rig.spool + "/" + name) for name in files.names(rig.spool)]
    return sum(-(-size // 4096) * 4096 for size in sizes)


def assert_missing_records_are_reported(rig):
    arrived = set(rig.iso.records())
    assert arrived <= set(rig.taken)
    for record in set(rig.taken) - arrived:
        assert any(
            loss[3] is None or loss[3] <= record.time_s < loss[4] for loss in rig.iso.losses
        ), record


@in_folder
async def test_a_full_spool_drops_its_oldest_batches_and_signs_which(folder):
    rig = quickly_filled(folder)
    for _ in range(40):
        await rig.record(1)
        assert bytes_on_disk(rig) <= SMALLEST
    assert rig.alarms() == ["spool_filling", "spool_full"]
    rig.start()  # the report outlives a power cut
    await rig.finish()
    records = rig.iso.records()
    dropped = len(rig.taken) - len(records)
    assert records == rig.taken[dropped:]
    times_s = [rig.taken[0].time_s, records[0].time_s]
    assert rig.iso.in_order()[-1]["losses"][0][1:] == [0, dropped - 1] + times_s + ["full"]
    assert rig.iso.events("batches_lost")[-1].endswith(": full")


@in_folder
async def test_a_loss_is_repeated_until_a_batch_that_carries_it_is_receipted(folder):
    rig = quickly_filled(folder)
    await rig.record(30)
    await rig.deliver()
    assert "losses" in rig.iso.in_order()[-1]
    assert rig.alarms() == []
    await rig.record(1)
    await rig.deliver()
    assert "losses" not in rig.iso.in_order()[-1]


@in_folder
async def test_receipted_batches_make_room_without_a_loss(folder):
    rig = quickly_filled(folder)
    for _ in range(4):
        await rig.record(10)
        await rig.deliver()
    assert rig.telemetry.status()["oldest_held"] > 0
    assert (rig.iso.losses, rig.alarms(), rig.iso.records()) == ([], [], rig.taken)


@in_folder
async def test_hours_of_room_foretell_when_the_first_batch_is_dropped(folder):
    rig = quickly_filled(folder, batch_seconds=300, figure_bytes=600)
    foretold = []
    while "spool_full" not in rig.alarms():
        await rig.record(1)
        rig.clock.advance(296_000)
        foretold.append(rig.telemetry.status()["hours_of_room"])
    for hour in (1, 2):
        assert abs(foretold[12 * hour] - (len(foretold) // 12 - hour)) <= 1
    assert foretold[12] >= 2
    assert rig.telemetry.status()["hours_of_room"] == 0


@in_folder
async def test_a_damaged_batch_is_reported_and_its_neighbours_arrive(folder):
    rig = Rig(folder)
    await rig.record(15 * 5, at_once=15)
    flip_byte(rig.segments()[0], files.size(rig.segments()[0]) // 2)
    await rig.deliver()
    assert rig.alarms() == ["spool_damaged"]
    await rig.record(15)
    await rig.deliver()
    assert [loss[1:] for loss in rig.iso.losses] == [[2, 2, None, None, "damaged"]]
    assert rig.iso.records() == rig.taken[:30] + rig.taken[45:]
    assert (rig.alarms(), rig.telemetry.first_unreceipted) == ([], 6)


@in_folder
async def test_a_bad_sector_does_not_cost_the_rest_of_its_file(folder):
    rig = Rig(folder, batch_seconds=4, spool_bytes=256 << 20)
    rig.figures = [Figure("x" * 1500, 0, 0, {})]
    await rig.record(12)
    read = files.read

    def read_around_the_second_block(path, offset=0, count=-1):
        if path.endswith(".seg") and 4096 - count < offset < 8192:
            raise OSError(IO_ERROR)
        return read(path, offset, count)

    files.read = read_around_the_second_block
    try:
        await rig.deliver()
        await rig.record(1)
        await rig.deliver()
    finally:
        files.read = read
    assert rig.iso.records() == rig.taken[:2] + rig.taken[5:]
    assert [loss[1:3] for loss in rig.iso.losses] == [[2, 4]]


@in_folder
async def test_a_commit_that_runs_out_of_memory_leaves_no_second_batch_under_its_number(folder):
    rig = Rig(folder, batch_seconds=4)
    await rig.record(2)
    replace = files.replace

    def out_of_memory(*_):
        raise MemoryError("injected")

    files.replace = out_of_memory
    try:
        with raises(MemoryError):
            await rig.record(1)
    finally:
        files.replace = replace
    await rig.record(3)
    await rig.finish()
    assert rig.iso.records() == rig.taken
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence


@in_folder
async def test_numbers_are_not_used_again_when_the_newest_segment_is_gone(folder):
    rig = Rig(folder)
    await rig.record(15 * 3, at_once=15)
    files.remove(rig.segments()[-1])
    rig.start()
    await rig.record(15)
    await rig.deliver()
    await rig.finish()
    assert [fields["sequence"] for fields in rig.iso.in_order()] == [3, 4]
    assert [loss[1:3] for loss in rig.iso.losses] == [[0, 2]]


@in_folder
async def test_a_damaged_head_starts_a_chain_and_the_backlog_still_arrives(folder):
    rig = Rig(folder)
    await rig.record(15 * 3 + 4)
    flip_byte(rig.spool + "/head", 20)
    rig.start()
    assert rig.alarms() == ["spool_damaged"]
    assert rig.telemetry.recorded.end_of(rig.taken[0].time_s)
    await rig.record(11)
    await rig.finish()
    assert rig.iso.records() == rig.taken
    before, first = rig.iso.in_order()[2:4]
    assert first["chain"] != before["chain"]
    assert (first["chain_start"], first["previous"]) == (3, before["hash"])
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence


@in_folder
async def test_a_damaged_record_of_the_open_batch_is_reported_and_the_rest_arrive(folder):
    rig = Rig(folder)
    await rig.record(10)
    flip_byte(rig.spool + "/head", -150)
    rig.start()
    await rig.finish()
    assert len(rig.iso.records()) == 9
    assert rig.iso.events("alarm")[0].startswith("spool_damaged: records of the open batch")


@in_folder
async def test_a_torn_write_loses_only_its_own_record_and_says_so(folder):
    rig = Rig(folder)
    await rig.record(10)
    files.replace(rig.spool + "/head", files.read(rig.spool + "/head")[:-9] + bytes(9))
    rig.start()
    await rig.finish()
    assert rig.iso.records() == rig.taken[:9]
    assert len(rig.iso.events("write_torn")) == 1


@in_folder
async def test_a_read_that_may_pass_later_is_no_loss(folder):
    rig = Rig(folder)
    await rig.record(30, at_once=15)
    with failing("read", errno=TOO_MANY_FILES):
        assert await rig.telemetry.read_batch(0) is None
    assert rig.alarms() == ["spool_unreadable"]
    await rig.finish()
    assert (rig.iso.records(), rig.iso.losses, rig.alarms()) == (rig.taken, [], [])


@in_folder
async def test_while_the_disk_is_read_only_batches_go_on_and_no_number_is_used_twice(folder):
    rig = Rig(folder)
    await rig.record(20)
    for _ in range(2):
        with read_only():
            await rig.record(40)
            assert rig.alarms() == ["spool_unwritable"]
            await rig.finish()
        rig.start()
    await rig.record(40)
    await rig.finish()
    assert not rig.iso.conflicts
    assert len(rig.iso.chains()) == 3
    assert sorted(set(rig.iso.records())) == rig.taken


@in_folder
async def test_when_the_disk_returns_what_memory_held_is_stored(folder):
    rig = Rig(folder)
    await rig.record(20)
    with read_only():
        await rig.record(40)
    await rig.record(15)
    assert rig.alarms() == []
    rig.start()
    await rig.finish()
    assert rig.iso.records() == rig.taken
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence


@in_folder
async def test_a_fault_that_passes_before_the_batch_is_due_keeps_the_chain(folder):
    rig = Rig(folder)
    await rig.record(3)
    with read_only():
        await rig.record(3)
    await rig.record(9)
    await rig.finish()
    assert (rig.iso.records(), len(rig.iso.chains())) == (rig.taken, 1)


@in_folder
async def test_memory_holds_a_bounded_backlog_and_the_rest_is_reported(folder):
    rig = quickly_filled(folder)
    with read_only():
        await rig.record(40)
        await rig.finish()
    assert 15 < len(rig.iso.batches) < 25
    assert rig.iso.records()[-1] == rig.taken[-1]
    assert_missing_records_are_reported(rig)


@in_folder
async def test_a_spool_of_a_later_version_is_left_alone(folder):
    rig = Rig(folder)
    await rig.record(15)
    later = frames.encode(["checkpoint", 2, {}])
    files.replace(rig.spool + "/head", later)
    rig.start()
    await rig.record(30)
    await rig.finish()
    assert "format version 2" in rig.journal.active_alarms()[0].detail
    assert rig.iso.records() == rig.taken[15:]
    assert (files.read(rig.spool + "/head"), len(rig.segments())) == (later, 1)


@in_folder
async def test_draining_a_backlog_reads_each_batch_only_a_few_times(folder):
    rig = Rig(folder, batch_seconds=4, spool_bytes=256 << 20)
    await rig.record(60, at_once=60)
    reads, read = [], files.read
    files.read = lambda *arguments: reads.append(arguments) or read(*arguments)
    try:
        await rig.deliver()
    finally:
        files.read = read
    assert rig.telemetry.first_unreceipted == 60
    assert len(reads) < 8 * 60


@in_folder
async def test_a_disk_that_keeps_failing_leaves_few_chains_and_reports_what_that_costs(folder):
    rig = Rig(folder, batch_seconds=4)
    for _ in range(MAX_CHAINS + 2):
        await rig.record(1)
        with read_only():
            await rig.record(1)
    await rig.finish()
    assert len(rig.iso.chains()) == MAX_CHAINS
    assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence
    assert_missing_records_are_reported(rig)


def test_scattered_losses_stay_few_and_cover_every_lost_batch():
    account = Ledger()
    account.restore({"chains": [[b"a", 0], [b"b", 500]], "next_sequence": 1000})
    lost = [number * number for number in range(31, 1, -1)]
    for sequence in lost:
        assert losses.enter(account, sequence, sequence, "damaged", (None, None))
    assert len(account.losses) == losses.MAX_LOSSES
    for sequence in lost:
        chain = b"a" if sequence < 500 else b"b"
        assert any(loss[0] == chain and loss[1] <= sequence <= loss[2] for loss in account.losses)


@in_folder
async def test_property_each_batch_arrives_or_is_reported_whatever_befalls_the_disk(folder):
    for seed in range(cases(3)):
        rng = Rng(seed)
        rig = quickly_filled("%s/%d" % (folder, seed), batch_seconds=8)
        for _ in range(20):
            await suffer(rig, rng)
        for _ in range(3):  # damage comes to light only as the backlog is read
            await rig.record(1)
            await rig.finish()
        assert not rig.iso.conflicts, seed
        assert rig.telemetry.first_unreceipted == rig.telemetry.next_sequence, seed
        arrived = {sequence for _, sequence in rig.iso.batches}
        for sequence in set(range(rig.telemetry.next_sequence)) - arrived:
            assert any(loss[1] <= sequence <= loss[2] for loss in rig.iso.losses), (seed, sequence)
        assert len(set(rig.iso.records())) == len(rig.iso.records()), seed
        assert_missing_records_are_reported(rig)
        files.remove(rig.folder)
