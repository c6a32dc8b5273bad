"""A gateway that returns to an older bundle or version, by its signed events and by its status."""

import pytest

from support.batches import START_S, Chain
from support.commands import setwatt, setwatt_json
from support.stores import ARRIVAL_S, status

# Each start: the version, the bundle, and how a trial of it ended. "wipe" begins a new chain.
KEPT, UNDONE = "kept", "undone"
STORIES = {
    "updates": ([("1.0", None), ("1.0", 5, KEPT), ("1.0", 5), ("1.1", 9, KEPT)], 0, False),
    "a rollback": ([("1.0", 5), ("1.1", 9, UNDONE), ("1.0", 5)], 0, False),
    "a rollback to what was installed": ([("1.0", None), ("2.0", 9, UNDONE), ("1.0", None)], 0, 0),
    "a wipe with nothing to lose": ([("1.0", None), "wipe", ("1.0", None)], 0, False),
    "a wipe": ([("1.0", 9, KEPT), "wipe", ("1.0", None), ("1.0", None)], 1, True),
    "a discard": ([("1.0", 9), ("1.0", None)], 1, True),
    "the old bundle again": ([("1.0", 9), "wipe", ("1.0", None), ("1.0", 5, KEPT)], 2, True),
    "the last bundle again": ([("1.0", 9), "wipe", ("1.0", None), ("1.0", 9, KEPT)], 1, False),
    "an older install": ([("1.10", None), ("1.9", None)], 1, True),
    "a newer install": ([("1.9", 9), "wipe", ("1.10", None)], 0, False),
    "older code in a newer bundle": ([("1.1", 5), ("1.0", 9, KEPT)], 0, False),
}


def events_of(version, bundle, trial, is_release_1):
    named = f", bundle {bundle}" + " on trial" * bool(trial) if bundle and not is_release_1 else ""
    names = {KEPT: ["trial", "kept", "running"], UNDONE: ["trial"], None: ["running"]}[trial]
    later = [(f"update_{name}", f"bundle {bundle}") for name in names if bundle]
    return [("started", f"setwatt {version}{named}"), *later]


@pytest.mark.parametrize("is_release_1", [False, True])
@pytest.mark.parametrize("story", STORIES)
def test_verify_notes_each_step_back_with_or_without_a_checkpoint(
    store, chain, tmp_path, story, is_release_1
):
    starts, steps_back, _ = STORIES[story]
    checkpoint = ("--checkpoint", tmp_path / "checkpoint")
    for place, start in enumerate(starts):
        if start == "wipe":
            chain = Chain(store.keys, name="wiped")
            continue
        time_ms = 1000 * (START_S - place)  # no clock is relied on
        for name, detail in events_of(*(*start, None)[:3], is_release_1):
            sealed = chain.seal(units=[], events=[[time_ms, name, "", detail]])
            store.deliver(sealed, now_s=ARRIVAL_S + place)
        if place in (0, len(starts) - 1):
            resumed = setwatt_json("verify", store.db, "--keys", store.keys, *checkpoint)["notes"]
    whole = [note.detail for note in store.verify().notes if note.kind == "went_back"]
    assert len(whole) == steps_back
    assert [note["detail"] for note in resumed if note["kind"] == "went_back"] == whole


@pytest.mark.parametrize("story", STORIES)
def test_fleet_warns_while_a_gateway_is_behind(store, chain, story):
    starts, _, is_behind = STORIES[story]
    for version, bundle, *trial in (start for start in starts if start != "wipe"):
        for on_trial in {KEPT: [True, False], UNDONE: [True], None: [False]}[(*trial, None)[0]]:
            said = status(more={"firmware": version, "bundle": bundle, "on_trial": on_trial})
            store.deliver(said, topic="setwatt/site-1/status")
        store.deliver(b'{"version": 1, "online": false}', topic="setwatt/site-1/status")
    assert ("site-1 has gone back" in setwatt("fleet", store.db).stdout) == is_behind
