import asyncio

from setwatt.errors import StartupError
from setwatt.platform import files
from setwatt.spool import intake
from setwatt.telemetry.record import CLOCK_STEPPED, Figure
from support.portable import raises
from support.portable.telemetry import START_S, TERMS, Rig, in_folder, record_at


@in_folder
async def test_a_batch_is_sealed_with_the_last_record_of_its_period(folder):
    rig = Rig(folder)
    rig.clock.advance(20_000)
    sealed_after = []
    rig.telemetry.on_batch = lambda: sealed_after.append(len(rig.taken))
    await rig.record(41)
    assert sealed_after == [10, 25, 40]
    await rig.finish()
    assert rig.iso.records() == rig.taken
    assert [fields["sequence"] for fields in rig.iso.in_order()] == [0, 1, 2, 3]
    assert rig.iso.in_order()[0]["previous"] is None


@in_folder
async def test_records_that_queued_up_are_batched_by_their_own_times(folder):
    rig = Rig(folder, units=("g1", "g2"))
    await rig.record(45, at_once=45)
    await rig.finish()
    assert [[part[3] for part in each["units"]] for each in rig.iso.in_order()] == [[15, 15]] * 3
    assert rig.iso.records("g2") == rig.taken


@in_folder
async def test_a_batch_recovered_after_a_power_cut_belongs_to_the_earlier_run(folder):
    rig = Rig(folder)
    await rig.record(17)
    figure = Figure("tracking", START_S, START_S + 60, {"mileage_kw": 7})
    rig.telemetry.add_record("g1", record_at(START_S + 68), [figure])
    await rig.telemetry.flush()
    rig.clock.advance(12_000)
    rig.config["units"][0]["terms"] = dict(TERMS, low_kw=1)
    rig.start()
    assert rig.telemetry.recorded.last_record_s == START_S + 68
    await rig.record(2)
    await rig.finish()
    parts = [fields["units"][0] for fields in rig.iso.in_order()]
    assert [(part[1][2], part[2] - START_S, part[3]) for part in parts] == [
        (40_000, 0, 15),
        (40_000, 0, 3),
        (1, 80, 2),
    ]
    assert parts[1][6] == [list(figure)]
    assert len(rig.iso.chains()) == 1


@in_folder
async def test_a_clock_step_starts_a_batch_and_the_figures_afresh(folder):
    rig = Rig(folder, units=("g1", "g2"))
    await rig.record(3)
    for unit_id in ("g1", "g2"):
        rig.telemetry.add_record(unit_id, record_at(START_S + 20, CLOCK_STEPPED), [])
    await rig.finish()
    since = [[part[2] - START_S for part in each["units"]] for each in rig.iso.in_order()]
    assert since == [[0, 0], [20, 20]]


@in_folder
async def test_events_are_sealed_though_no_record_comes(folder):
    rig = Rig(folder)
    rig.journal.event("hold", "g1", "by the technician, in µs" + chr(0xD800))
    await rig.telemetry.flush()
    assert rig.telemetry.next_sequence == 0
    rig.clock.advance(64_000)
    await rig.telemetry.flush()
    await rig.deliver()
    assert rig.iso.events("hold") == ["by the technician, in µs?"]


@in_folder
async def test_an_event_storm_is_bounded_and_counted_and_other_events_still_pass(folder):
    rig = Rig(folder)
    for count in range(2000):
        rig.journal.event("chatter", "g1", "x" * 200)
        if count == 1500:
            rig.journal.event("hold", "g1", "by the technician")
    await rig.record(15)
    await rig.finish()
    kept = len(rig.iso.events("chatter"))
    assert 0 < kept <= intake.EVENT_ALLOWANCE
    assert kept + sum(each.get("events_dropped", 0) for each in rig.iso.in_order()) == 2000
    assert rig.iso.events("hold") == ["by the technician"]
    assert rig.iso.records() == rig.taken


@in_folder
async def test_the_largest_site_with_the_wildest_values_stays_within_the_batch_limit(folder):
    units = ["%064d" % number for number in range(32)]
    rig = Rig(folder, batch_seconds=300, units=units)
    for index in range(25):
        wild = (2**31 - 1) * (-1) ** index
        record = type(record_at(0))(*[START_S + 4 * index] + [wild] * 8 + [index, 0])
        rig.journal.event("note_%d" % index, units[0], "\U0001f50c" * 200)
        for unit_id in units:
            rig.telemetry.add_record(unit_id, record, [])
    await rig.finish()  # the ISO checks each batch's size
    assert len(rig.iso.batches) > 1
    assert all(len(rig.iso.records(unit_id)) == 25 for unit_id in units)


@in_folder
async def test_a_stalled_disk_costs_bounded_memory_and_the_loss_is_signed(folder):
    rig = Rig(folder, batch_seconds=300)
    for _ in range(intake.MAX_QUEUED + 9):
        rig.add_record()
    assert rig.alarms() == ["spool_stalled"]
    await rig.finish()
    lost = len(rig.taken) - len(rig.iso.records())
    assert lost == 10  # the event that began the chain has a place in the queue too
    assert rig.iso.events("records_lost")[0].startswith("10 records")
    assert rig.alarms() == []


@in_folder
async def test_stopping_the_task_at_any_moment_loses_and_doubles_nothing(folder):
    rig = Rig(folder, batch_seconds=4)
    for turns in range(0, 60, 3):
        task = asyncio.create_task(rig.telemetry.run())
        rig.add_record()
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        await rig.telemetry.close()
        rig.start()
    await rig.finish()
    assert rig.iso.records() == rig.taken
    assert len(rig.iso.chains()) == 1


@in_folder
async def test_unusable_keys_stop_the_start_with_the_file_and_the_mend(folder):
    rig = Rig(folder)
    for path, content, words in (
        (rig.key_path, b"-----BEGIN PRIVATE KEY-----\nAAAA\n-----END", "not an unencrypted P-256"),
        (rig.key_path, b"", "not an unencrypted P-256"),
        (rig.secret_path, b"abc", "not 64 hex digits"),
        (rig.secret_path, b"\xff" * 64, "not 64 hex digits"),
    ):
        good = files.read(path)
        files.replace(path, content)
        with raises(StartupError, path + " is " + words):
            rig.start()
        files.remove(path)
        with raises(StartupError, path + " cannot be read: it does not exist"):
            rig.start()
        files.replace(path, good)


@in_folder
async def test_a_secret_saved_by_a_windows_editor_reads_like_a_clean_one(folder):
    rig = Rig(folder)
    clean = rig.telemetry.secret
    text = files.read(rig.secret_path).strip().upper()
    files.replace(rig.secret_path, b"\xef\xbb\xbf" + text + b" \r\n")
    rig.start()
    assert rig.telemetry.secret == clean


@in_folder
async def test_another_gateways_state_folder_is_refused(folder):
    rig = Rig(folder)
    await rig.record(1)
    for path in (rig.key_path, rig.secret_path):
        files.rename(path, path.replace("site-1", "site-2"))
    rig.config["gateway"]["id"] = "site-2"
    with raises(StartupError, "holds the telemetry of gateway site-1"):
        rig.start()
