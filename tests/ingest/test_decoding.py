"""The host's reader against the firmware's writer, and against bytes that are no batch."""

import itertools

import cbor2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setwatt.telemetry import columns
from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import read_batch
from setwatt_host.batches.varints import CodedRecords, decode_records
from setwatt_host.keys.folder import read_public_keys
from setwatt_host.store.spans import merged, without
from support.batches import START_S, flipped
from support.portable import Rng, cases

VALUES = st.sampled_from([0, 1, -1, 63, 64, -65]) | st.integers(1 - 2**47, 2**47 - 1)


@st.composite
def runs_of_records(draw):
    steps_s = draw(st.lists(st.sampled_from([4, 4, 4, 8, 4000]), min_size=1, max_size=6))
    steady = draw(st.tuples(*[st.none() | VALUES] * 10))
    return [
        [START_S + elapsed_s, *(draw(VALUES) if value is None else value for value in steady)]
        for elapsed_s in itertools.accumulate(steps_s)
    ]


@given(st.lists(runs_of_records(), max_size=4))
def test_property_records_decode_together_as_each_was_packed(runs):
    coded = [CodedRecords(len(run), *columns.pack(run)) for run in runs]
    assert all(run.is_whole() for run in coded)
    assert decode_records(coded).tolist() == [record for run in runs for record in run]
    assert [list(run.times_s()) for run in coded] == [[r[0] for r in run] for run in runs]


def test_no_byte_of_a_batch_lies_outside_the_check(chain, keys):
    message = chain.seal()
    key = read_public_keys(keys / "site-1.pub")[0].key

    def passes(candidate):
        try:
            return read_batch(candidate).envelope.is_signed_by(key)
        except MalformedBatch:
            return False

    assert passes(message)
    assert not any(passes(flipped(message, offset)) for offset in range(len(message)))
    assert not any(passes(message[:length]) for length in range(len(message)))
    assert not passes(message + b"\0")


def test_property_a_signed_payload_of_any_shape_is_refused_or_stored_and_verified(chain, store):
    odd = [None, True, -1, 0, 2**63, 2**52, 1.5, "", "\0", "x" * 99, b"", [], [[]], {}, {1: 2}]
    rng = Rng(7)

    def spoil(node):
        place = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if node[place] and isinstance(node[place], dict | list) and rng.chance(85):
            spoil(node[place])
        else:
            node[place] = rng.choice(odd)

    def change(fields):
        fields[9][0][6].append(["tracking", START_S, START_S + 3600, {"readings": 1}])
        fields[10] = [[1000 * START_S, "alarm", "g1", "words"]]
        fields[12] = [chain.loss(0, 0)]
        fields[13] = [bytes(8)]
        spoil(fields if rng.chance(50) else fields[9])

    outcome = store.deliver(*(chain.resigned(change) for _ in range(cases(300))))
    assert outcome.stored > 10 and len(outcome.refusals) > 10
    assert store.verify().batches == outcome.stored


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda fields: fields.update({0: 2}), "version is 2"),
        (lambda fields: fields.update({99: cbor2.CBORTag(35, "a+")}), "CBOR cannot be read"),
        (lambda fields: fields.update({2: 5}), "contradict"),
        (lambda fields: fields.update({14: b"\x04" + bytes(64)}), "out of form"),
        (lambda fields: fields[9][0].__setitem__(3, 16), "out of form"),
    ],
)
def test_a_payload_outside_the_format_is_refused_with_the_cause(chain, change, words):
    with pytest.raises(MalformedBatch, match=words):
        read_batch(chain.resigned(change))


def test_fields_of_a_later_firmware_are_ignored(chain):
    def extend(fields):
        fields[99] = "new"
        fields[9][0][1]["colour"] = 3

    assert read_batch(chain.resigned(extend)).units[0].terms.high_mw == 160


SPANS = st.builds(range, st.integers(0, 20), st.integers(0, 20))


@given(SPANS, st.lists(SPANS, max_size=5))
def test_property_spans_behave_as_sets(span, others):
    union = set().union(*others)
    assert [number for each in merged(others) for number in each] == sorted(union)
    assert [n for each in without(span, others) for n in each] == sorted(set(span) - union)
