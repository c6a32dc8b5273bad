"""`setwatt keys`, and how ingest and verify follow it without a restart."""

import pytest

from setwatt_host.keys.folder import read_public_keys
from support.batches import START_S, Chain, signer_from
from support.commands import setwatt, setwatt_json
from support.stores import places


@pytest.fixture
def site_keys(tmp_path):
    return tmp_path / "site"


@pytest.fixture
def chain(site_keys, keys):
    """A gateway with its own keys folder, whose public key the ISO has added."""
    chain = Chain(site_keys)
    setwatt("keys", "add", site_keys / "site-1.pub", "--keys", keys)
    return chain


def listed(keys, *options):
    return setwatt_json("keys", "list", "--keys", keys, *options)["keys"]


def revoke(keys, *words, **options):
    return setwatt("keys", "revoke", "site-1", *words, "--keys", keys, **options)


def rotate(chain, site_keys):
    setwatt("keys", "rotate", "site-1", "--keys", site_keys)
    return chain.hand_over(signer_from(site_keys))


def test_a_key_counts_from_when_it_is_added_until_it_is_revoked(either_store, keys, site_keys):
    chain = Chain(site_keys)
    assert either_store.deliver(chain.seal()).stored == 0
    setwatt("keys", "add", site_keys / "site-1.pub", "--keys", keys)
    assert either_store.deliver(chain.messages[0]).stored == 1
    revoke(keys)
    outcome = either_store.deliver(chain.seal())
    assert (outcome.stored, outcome.receipts) == (0, [])
    assert either_store.set_aside() == ["unknown_key", "revoked_key"]


def test_add_copies_the_secret_privately_and_never_the_private_key(chain, keys, site_keys):
    assert sorted(path.name for path in keys.iterdir()) == ["site-1.pub", "site-1.secret"]
    assert (keys / "site-1.secret").stat().st_mode & 0o777 == 0o600
    assert "no new key" in setwatt("keys", "add", site_keys / "site-1.pub", "--keys", keys).stdout
    refusal = setwatt("keys", "add", site_keys / "site-1.key", "--keys", keys, status=2)
    assert "not a gateway's public key" in refusal.stderr


def test_add_replaces_a_secret_only_when_told_to(chain, keys, tmp_path):
    signer_from(tmp_path / "new")
    add = ("keys", "add", tmp_path / "new/site-1.pub", "--keys", keys)
    assert "--replace-secret" in setwatt(*add, status=2).stderr
    assert len(listed(keys)) == 1
    setwatt(*add, "--replace-secret")
    assert len(listed(keys)) == 2
    assert (keys / "site-1.secret").read_text() == (tmp_path / "new/site-1.secret").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_by_a_windows_editor_reads_the_same(chain, keys, encoding):
    path = keys / "site-1.pub"
    before = read_public_keys(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_public_keys(path) == before


@pytest.mark.parametrize("name", ["site-1.pub", "site-1.revoked"])
def test_a_damaged_key_file_trusts_nothing_and_is_named(store, chain, keys, name):
    store.deliver(chain.seal())
    (keys / name).write_text("{")
    (refusal,) = store.deliver(chain.seal()).refusals
    assert name in refusal.detail
    assert name in setwatt("verify", store.db, "--keys", keys, status=2).stderr


def test_a_handover_is_followed_from_the_store_or_from_a_batch_that_carries_it(
    either_store, chain, keys, site_keys
):
    first, handover = chain.seal(), rotate(chain, site_keys)
    assert either_store.deliver(chain.seal(handovers=[handover]), first).stored == 3
    either_store.deliver(rotate(chain, site_keys))
    either_store.restart()
    assert either_store.deliver(chain.seal()).receipts[0].through == 4
    states = [key["state"] for key in listed(keys, "--db", either_store.db)]
    assert states == ["given", "handed over", "handed over"]
    for folder in (keys, site_keys):
        result = setwatt_json("verify", either_store.db, "--keys", folder)
        assert [note["kind"] for note in result["notes"]] == ["key_rotated"] * 2


def test_a_handover_by_a_stranger_introduces_nobody(store, chain, tmp_path):
    stranger = Chain(tmp_path / "stranger")
    handover = stranger.hand_over(signer_from(tmp_path / "friend"))
    assert store.deliver(stranger.seal(handovers=[handover])).stored == 0


def test_revoking_says_why_history_fails_and_keep_mends_it(either_store, chain, keys):
    either_store.deliver(*chain.run(3))
    revoke(keys, "--reason", "board stolen")
    (problem,) = either_store.verify().problems
    assert places([problem]) == [("revoked_key", 0, 2)]
    assert "correctly signed" in problem.detail and "board stolen" in problem.detail

    revoke(keys, "--keep", either_store.db)
    result = either_store.verify()
    assert result.ok and result.records == 45
    assert "board stolen" in str(result.notes[0])


def test_kept_history_cannot_be_rewritten_with_the_revoked_key(store, chain, keys, site_keys):
    store.deliver(*chain.run(2))
    revoke(keys, "--keep", store.db)
    thief = Chain(site_keys)
    thief.seal()
    store.tamper("UPDATE batches SET message = ? WHERE sequence = 1", thief.seal(sealed_s=5))
    assert "not the ones that were kept" in str(*store.verify().problems)


def test_only_what_was_received_before_the_theft_is_kept(store, chain, keys, site_keys):
    store.deliver(*chain.run(2), now_s=START_S)
    store.deliver(rotate(chain, site_keys), chain.seal(), now_s=START_S + 7200)
    old = listed(keys)[0]["fingerprint"]
    revoke(keys, old, "--keep", store.db, "--before", "2026-01-01T01:00Z")
    assert places(store.verify().problems) == [("revoked_key", 2, 2), ("unknown_key", 3, 3)]


def test_retiring_an_old_key_keeps_its_successor_trusted(store, chain, keys, site_keys):
    store.deliver(chain.seal(), rotate(chain, site_keys), chain.seal())
    old = listed(keys)[0]["fingerprint"]
    assert "stays trusted" in revoke(keys, old[:8], "--keep", store.db).stdout
    assert store.deliver(chain.seal()).stored == 1
    assert store.verify().ok


def test_a_stolen_successor_does_not_come_back_by_keep_or_by_add(store, chain, keys, site_keys):
    store.deliver(chain.seal(), rotate(chain, site_keys), chain.seal())
    revoke(keys)
    setwatt("keys", "rotate", "site-1", "--keys", site_keys)
    setwatt("keys", "add", site_keys / "site-1.pub", "--keys", keys)
    assert store.deliver(chain.seal()).stored == 0
    revoke(keys, "--keep", store.db)
    assert store.verify().ok
    assert store.deliver(chain.seal()).stored == 0


def test_what_is_kept_can_be_narrowed_to_nothing(store, chain, keys):
    store.deliver(chain.seal())
    revoke(keys, "--keep", store.db)
    revoke(keys, "--keep", store.db, "--before", "2025-01-01")
    assert places(store.verify().problems) == [("revoked_key", 0, 0)]


def test_a_revoked_key_cannot_be_added_again(chain, keys, site_keys):
    revoke(keys)
    refusal = setwatt("keys", "add", site_keys / "site-1.pub", "--keys", keys, status=2)
    assert "revoked at" in refusal.stderr
    assert [key["state"] for key in listed(keys)] == ["revoked"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("revoke site-9", "has no key"),
        ("revoke ../site/site-1", "has no key"),
        ("revoke site-1 0123456789", "keys list"),
        ("revoke site-1 --before 2026-01-01", "--keep"),
        ("rotate site-1", "gateway's own keys folder"),
    ],
)
def test_a_mistake_changes_no_file(chain, keys, words, cause):
    before = {path: path.read_bytes() for path in keys.iterdir()}
    assert cause in setwatt("keys", *words.split(), "--keys", keys, status=2).stderr
    assert {path: path.read_bytes() for path in keys.iterdir()} == before
