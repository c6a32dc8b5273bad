"""Messages that are refused: each with its reason, and in bounded space."""

import json

import pytest

from setwatt_host.store.set_aside import KEPT_PER_REASON, set_aside_messages
from support.batches import Chain, flipped
from support.commands import setwatt, setwatt_json


def test_each_refusal_is_kept_with_its_reason(either_store, chain, keys, tmp_path):
    good = chain.seal()
    either_store.deliver(good)
    refused = {
        "bad_signature": flipped(chain.seal(), -1),
        "conflict": chain.seal(sequence=0),
        "malformed": b"\0not a batch",
        "oversize": good + bytes(40_000),
        "unknown_key": Chain(tmp_path / "other keys").seal(),
        "wrong_topic": Chain(keys, "site-2").seal(),
    }
    for reason, message in refused.items():
        outcome = either_store.deliver(message)
        assert [refusal.reason for refusal in outcome.refusals] == [reason]
        # Only a signed conflict is answered: the receipt's hash tells the gateway of it.
        assert [r.hash for r in outcome.receipts] == [chain.hashes[0]] * (reason == "conflict")
    assert either_store.set_aside() == list(refused)
    assert either_store.query("SELECT message FROM batches") == [(good,)]


def test_a_flood_takes_bounded_space_and_washes_no_conflict_out(either_store, chain):
    conflict = chain.seal(sequence=0)
    either_store.deliver(Chain(either_store.keys).seal(sealed_s=1), conflict)
    for wave in range(4):
        either_store.deliver(*(b"%d %d " % (wave, n) * 3000 for n in range(30)))
        for stranger in range(4):
            either_store.deliver(b"x", topic=f"setwatt/nobody-{wave}-{stranger}/telemetry")
    kept = either_store.query("SELECT reason, message FROM set_aside ORDER BY reason, number")
    assert len(kept) == 1 + 2 * KEPT_PER_REASON
    assert kept[0] == ("conflict", conflict)
    assert kept[KEPT_PER_REASON][1] == (b"3 29 " * 3000)[:1024]


@pytest.mark.parametrize(
    "name", ["..", "", "site-1.pub", "a" * 5000, "\x1b[2J", "\u4e2d\0"], ids=range(6)
)
def test_a_topic_that_names_no_gateway_reaches_no_file_and_no_terminal(store, chain, name):
    store.deliver(chain.seal(), topic=f"setwatt/{name}/telemetry")
    (refused,) = set_aside_messages(store.db)
    assert (refused.gateway, refused.reason) == ("", "unknown_key")
    shown = setwatt("fleet", store.db, "--set-aside", color=True).stdout.splitlines()[1]
    assert "\x1b[2J" not in shown and len(shown) < 500


@pytest.mark.parametrize(
    "status",
    [
        b"{",
        b"[" * 30_000,
        b'{"version": 2, "online": true}',
        b'{"online": true, "spool": {"backlog_batches": 1e99}}',
        b'{"online": true, "units": [{"id": "g1", "score": NaN}]}',
        json.dumps({"online": True, "padding": "x" * 40_000}).encode(),
    ],
    ids=range(6),
)
def test_a_bad_status_is_set_aside(store, chain, status):
    store.deliver(status, topic="setwatt/site-1/status")
    assert store.set_aside() == ["bad_status"]
    assert setwatt_json("fleet", store.db) == {"gateways": []}
