"""An archive takes old batches out of a store, and changes nothing that is read from it."""

import itertools
import random
import shutil
import signal
import subprocess
import sys

import duckdb
import pytest
from click.testing import CliRunner

from setwatt_host.cli import main
from setwatt_host.store.events import stored_alarms
from setwatt_host.verify import archiving
from support.batches import START_S, Chain, flipped, signer_from
from support.commands import setwatt, setwatt_json
from support.portable import cases
from support.stores import Store, places

BEFORE = "2026-01-01T01:20Z"


def fill(store, chain):
    """90 minutes, with two rotations of the key and a loss in the first 80."""
    chain.seal(events=[[1000 * START_S, "alarm", "g1", "unit_stale: no answer"]])
    for number in range(2):
        chain.run(4)
        chain.hand_over(signer_from(store.keys.parent / f"key-{number}"))
    chain.run(62)
    del chain.messages[70], chain.messages[71]
    chain.seal(losses=[chain.loss(70, 71)])
    chain.run(18)
    store.deliver(*chain.messages.values())
    return store


@pytest.fixture
def filled(store, chain):
    return fill(store, chain)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "archive"


def archive(store, folder, before=BEFORE, status=0):
    words = ("archive", store.db, "--keys", store.keys, "--before", before, "--to", folder)
    return setwatt_json(*words, status=status)


def in_store(store):
    return [row[0] for row in store.query("SELECT sequence FROM batches ORDER BY 1")]


def in_files(folder):
    query = "SELECT sequence, message FROM read_parquet(?) ORDER BY 1"
    return duckdb.execute(query, [str(folder / "*/*.parquet")]).fetchall()


def settled(source, tmp_path, *options):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,reg_ccp,reg_pcp\n2026-01-01T00:00Z,20,1.5\n2026-01-01T01:00Z,30,2\n")
    terms = ("--rules", "pjm-2015", "--prices", prices, "--mileage-ratio", 3)
    return setwatt_json("settle", source, *terms, *options)["intervals"]


def all_that_is_read(store, tmp_path):
    for name in ("out.csv", "out.parquet"):
        setwatt("export", store.db, "--out", tmp_path / name)
    return (
        store.verify(),
        settled(store.db, tmp_path),
        stored_alarms(store.db),
        setwatt_json("fleet", store.db)["gateways"],
        [(tmp_path / name).read_bytes() for name in ("out.csv", "out.parquet")],
    )


def test_it_changes_nothing_that_is_read_and_holds_the_signed_bytes(
    either_store, chain, folder, tmp_path
):
    store = fill(either_store, chain)
    before = all_that_is_read(store, tmp_path)
    assert before[0].ok and before[0].figures
    result = archive(store, folder)
    assert (result["batches"], result["files"]) == (80, 2)
    assert in_store(store) == list(range(82, 92))
    assert in_files(folder) == [each for each in chain.messages.items() if each[0] < 82]
    assert all_that_is_read(store, tmp_path) == before
    assert archive(store, folder)["batches"] == 0


def test_an_archive_verifies_and_settles_without_its_store(filled, folder, tmp_path):
    first_hour = settled(filled.db, tmp_path)[0]
    archive(filled, folder)
    filled.db.unlink()
    moved = folder.rename(tmp_path / "elsewhere")
    result = Store(moved, filled.keys).verify()
    assert (result.problems, result.batches, result.lost_batches) == ([], 80, 2)
    assert settled(moved, tmp_path)[0] == first_hour


def test_rotated_keys_stay_trusted_while_the_archive_is_away(either_store, chain, folder, tmp_path):
    store = fill(either_store, chain)
    archive(store, folder, "2027-01-01")
    assert in_store(store) == []
    moved = folder.rename(tmp_path / "on tape")
    store.restart()
    assert store.deliver(chain.seal()).receipts[0].through == 92
    assert len(setwatt_json("keys", "list", "--keys", store.keys, "--db", store.db)["keys"]) == 3
    result = store.verify()
    assert (result.problems, result.batches, result.unread_batches) == ([], 91, 90)
    assert ("archived", 0, 69) in places(result.notes)
    refusal = setwatt("export", store.db, "--out", tmp_path / "out.csv", status=1).stderr
    assert "are archived" in refusal

    whole = setwatt_json("verify", store.db, "--keys", store.keys, "--archive", moved)
    assert (whole["batches"], whole["unread_batches"]) == (91, 0)
    assert archive(store, moved)["relocated"] == 2
    assert store.verify().unread_batches == 0


def test_later_days_are_read_while_the_archive_is_away(filled, chain, folder, tmp_path):
    archive(filled, folder, "2027-01-01")
    shutil.rmtree(folder)
    chain.time_s = START_S + 86_400 + 7200
    chain.restart()
    filled.deliver(chain.seal())
    span = ("--from", "2026-01-02T02:00Z")
    assert setwatt_json("export", filled.db, "--out", tmp_path / "out.csv", *span)["rows"] == 30
    assert stored_alarms(filled.db, start_s=chain.time_s - 60) == []


def test_each_of_two_archives_verifies_by_itself(filled, folder, tmp_path):
    before = filled.verify()
    archive(filled, folder, "2026-01-01T00:30Z")
    archive(filled, tmp_path / "later")
    assert filled.verify() == before
    shutil.rmtree(folder)
    result = Store(tmp_path / "later", filled.keys).verify()
    assert (result.problems, result.batches, result.unread_batches) == ([], 80, 32)


def test_an_archived_batch_that_comes_again_is_a_duplicate_and_a_late_one_is_kept(
    store, chain, folder
):
    batches = [*chain.run(4), chain.seal(losses=[chain.loss(2, 2)])]
    store.deliver(*batches[:2], *batches[3:])
    archive(store, folder)
    outcome = store.deliver(*batches)
    assert (outcome.stored, outcome.duplicates, outcome.receipts[0].through) == (1, 4, 4)
    assert (archive(store, folder)["batches"], store.verify().records) == (1, 75)


def test_a_gap_below_an_archive_can_still_be_filled(store, chain, folder):
    store.deliver(*chain.run(6))
    store.tamper("DELETE FROM batches WHERE sequence = 1")
    archive(store, folder)
    assert setwatt_json("resend", store.db)["requests"][0]["batches"] == 1
    assert store.deliver(chain.messages[1], chain.seal()).receipts[0].through == 6
    assert store.verify().ok


def test_archived_batches_that_are_resent_behind_a_gap_are_duplicates(store, chain, folder):
    batches = [*chain.run(6), chain.seal(losses=[chain.loss(5, 5)])]
    del batches[5]
    store.deliver(*batches)
    store.tamper("DELETE FROM batches WHERE sequence = 1")
    archive(store, folder)
    setwatt("resend", store.db)
    outcome = store.deliver(*batches[1:])
    assert (outcome.stored, outcome.duplicates, outcome.receipts[0].through) == (1, 4, 6)
    assert (in_store(store), store.verify().problems) == ([1], [])


def test_the_store_does_not_follow_a_move_to_a_copy_that_is_not_whole(filled, folder, tmp_path):
    archive(filled, folder)
    before, copy = filled.verify(), shutil.copytree(folder, tmp_path / "copy")
    first = min(copy.glob("*/*.parquet"))
    first.write_bytes(first.read_bytes()[:-9])
    result = archive(filled, copy, status=1)
    assert (result["relocated"], [each["kind"] for each in result["problems"]]) == (1, ["archive"])
    assert filled.verify() == before


def test_a_file_that_has_gone_from_a_folder_at_hand_is_a_problem(filled, folder):
    archive(filled, folder)
    min(folder.glob("*/*.parquet")).unlink()
    for store in (filled, Store(folder, filled.keys)):
        assert places(store.verify().problems) == [("archive", 0, 69)]


def test_a_batch_that_fails_keeps_its_chain_in_the_store(filled, chain, folder):
    filled.tamper(
        "UPDATE batches SET message = ? WHERE sequence = 7", flipped(chain.messages[7], -1)
    )
    (problem,) = archive(filled, folder, status=1)["problems"]
    assert (problem["kind"], problem["first_batch"]) == ("bad_signature", 7)
    assert len(in_store(filled)) == 90 and not list(folder.glob("*/*"))


def test_a_file_that_the_disk_spoilt_is_not_taken_for_the_batches(filled, folder, monkeypatch):
    def spoil(path):
        for file in path.glob("*.parquet"):
            file.write_bytes(flipped(file.read_bytes(), file.stat().st_size // 2))

    monkeypatch.setattr(archiving, "_sync_folder", spoil)
    words = ("archive", filled.db, "--keys", filled.keys, "--before", BEFORE, "--to", folder)
    assert "cannot be read" in setwatt(*words, status=1).stderr
    assert len(in_store(filled)) == 90


def test_verify_names_a_file_that_is_damaged_swapped_or_absent(filled, folder):
    def problems():
        words = ("verify", filled.db, "--keys", filled.keys, "--archive", folder)
        found = setwatt_json(*words, status=1)["problems"]
        return [(each["kind"], each["first_batch"], each["last_batch"]) for each in found]

    archive(filled, folder)
    first, second = sorted(folder.glob("*/*.parquet"))
    sound = first.read_bytes()
    for content in (flipped(sound, len(sound) // 2), sound[:-9], second.read_bytes()):
        first.write_bytes(content)
        assert ("archive", 0, 69) in problems()
    first.unlink()
    assert problems() == [("archive", 0, 69)]


def test_an_entry_for_a_file_that_does_not_exist_hides_no_row_from_verify(filled, chain, folder):
    archive(filled, folder)
    filled.tamper(
        "UPDATE batches SET message = ? WHERE sequence = 85", flipped(chain.messages[85], -1)
    )
    filled.tamper("INSERT INTO archives VALUES ('site-1', ?, 82, 91, 'nowhere')", chain.id.hex())
    assert ("bad_signature", 85, 85) in places(filled.verify().problems)


def test_property_no_edit_of_the_archives_tables_ends_in_a_traceback(
    filled, chain, folder, tmp_path
):
    archive(filled, folder)
    setwatt(
        "quarantine", filled.db, "--chain", chain.id.hex(), "--first-batch", 90, "--reason", "-"
    )
    sound = shutil.copy(filled.db, tmp_path / "sound")
    edits = [
        f"UPDATE OR REPLACE {table} SET {column} = {value} WHERE rowid = 1"
        for table in ("archives", "anchors", "quarantine")
        for _, column, *_ in filled.query(f"PRAGMA table_info({table})")
        for value in ("''", "x'ff'", "2.5", "-1", "9223372036854775807")
    ]
    for edit in random.Random(1).sample(edits, min(cases(3), len(edits))):
        shutil.copy(sound, filled.db)
        filled.tamper(edit)
        for name, *options in (
            ("verify", "--keys", filled.keys),
            ("fleet",),
            ("export", "--out", tmp_path / "out.parquet"),
        ):
            result = CliRunner().invoke(main, [name, *map(str, (filled.db, *options))])
            assert isinstance(result.exception, SystemExit | None), edit


def test_history_that_a_revocation_keeps_may_be_in_the_archive(filled, folder):
    archive(filled, folder, "2026-01-01T00:03Z")
    setwatt("keys", "revoke", "site-1", "--keys", filled.keys, "--keep", filled.db)
    before = filled.verify()
    assert before.ok and archive(filled, folder)["batches"] == 77
    assert filled.verify() == before


def test_a_store_restored_from_before_the_archive_takes_up_its_files(filled, folder, tmp_path):
    backup = shutil.copy(filled.db, tmp_path / "backup")
    archive(filled, folder)
    files = in_files(folder)
    shutil.copy(backup, filled.db)
    archive(filled, folder, "2026-01-01T00:10Z")
    assert in_files(folder) == files and filled.verify().batches == 90


@pytest.mark.parametrize("backed_up", [3, 20])
def test_a_backup_that_lacks_archived_batches_gets_them_from_the_archive(
    filled, chain, folder, tmp_path, backed_up
):
    restored = Store(tmp_path / "backup.db", filled.keys)
    restored.deliver(*list(chain.messages.values())[:backed_up])
    archive(filled, folder, "2027-01-01")
    archive(restored, folder)
    assert restored.verify() == filled.verify()
    assert settled(restored.db, tmp_path) == settled(filled.db, tmp_path)
    restored.restart()
    assert restored.deliver(chain.seal()).receipts[0].through == 92


# Dies with no clean-up, just before its nth commit or rename.
KILLED_AT = """
import itertools, os, pathlib, signal, sys
from setwatt_host.cli import main
from setwatt_host.store.database import Database
import pyarrow.parquet, setwatt_host.readers, setwatt_host.verify.archiving

def mortal(function, is_step):
    def step(self, first, *rest):
        if is_step(first) and next(steps) == last:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(self, first, *rest)
    return step

Database.query = mortal(Database.query, "COMMIT".__eq__)
pathlib.Path.replace = mortal(pathlib.Path.replace, bool)
for line in sys.stdin:
    steps, (last, *words) = itertools.count(), line.rstrip().split("|")
    last = int(last)
    if not os.fork():
        sys.stdout = open(os.devnull, "w")
        main(words, standalone_mode=False)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_kill_at_any_step_loses_nothing(kind, request, keys, tmp_path):
    chain = Chain(keys)
    chain.run(2)
    chain.hand_over(signer_from(tmp_path / "new"))
    chain.run(3)
    chain.seal(losses=[chain.loss(4, 4)])
    del chain.messages[4]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED_AT], **options) as runner:
        for step in itertools.count():
            store, folder = Store(tmp_path / f"{step}.db", keys), tmp_path / f"archive-{step}"
            if kind == "postgresql":
                store.db = request.getfixturevalue("postgres").new_database()
            store.deliver(*chain.messages.values())
            whole = store.verify()
            words = ("archive", store.db, "--keys", keys, "--before", BEFORE, "--to", folder)
            print(step, *words, sep="|", file=runner.stdin, flush=True)
            if (status := int(runner.stdout.readline())) == 0:
                break
            assert status == -signal.SIGKILL
            assert store.verify() == whole and whole.ok
            archive(store, folder)
            assert (in_store(store), dict(in_files(folder))) == ([], chain.messages)
            assert store.verify() == whole and Store(folder, keys).verify().ok
            assert len(list(folder.glob("*/*"))) == 2
    assert step >= 8
