from setwatt.modbus.blocks import plan_blocks
from setwatt.modbus.plausible import better_orders
from setwatt.modbus.point import INTEGER_RANGES, ORDERS
from support.portable import Rng, cases, raises
from support.portable.modbus import point

h = bytes.fromhex
IN_KW = [1, 0, 1]


def test_the_order_applies_to_reads_and_writes_alike():
    for order, wire in zip(ORDERS, ("42f6e979", "e97942f6", "f64279e9", "79e9f642")):
        assert point(order=order).decode(h(wire)) == 123_456
        assert point(order=order).encode(123_456) == h(wire)


def test_one_register_swaps_its_bytes_where_two_would():
    for order, wire in zip(ORDERS, ("0102", "0102", "0201", "0201")):
        assert point(type="uint16", order=order, scaling=IN_KW).decode(h(wire)) == 0x0102


def test_signed_and_unsigned_registers_differ():
    for kind, wire, kw in (
        ("int16", "ffff", -1),
        ("int16", "8000", -32768),
        ("uint16", "ffff", 65535),
        ("int32", "fffe7960", -100_000),
        ("uint32", "000186a0", 100_000),
    ):
        assert point(type=kind, scaling=IN_KW).decode(h(wire)) == kw
        assert point(type=kind, scaling=IN_KW).encode(kw) == h(wire)


def test_scale_and_offset_apply_both_ways():
    backwards = point(type="uint16", scaling=[-100, 50_000, 1])  # 50 MW less 0.1 MW a count
    assert backwards.decode(h("0258")) == -10_000
    assert backwards.encode(-10_000) == h("0258")


def test_what_is_no_measurement_reads_as_none():
    for wire in ("7fc00000", "7f800000", "ff800000", "7f7fffff"):
        assert point().decode(h(wire)) is None
        assert point("online", unit="", scaling=IN_KW).decode(h(wire)) is None


def test_a_value_that_does_not_fit_is_refused_never_truncated():
    for kind, (low, high) in INTEGER_RANGES.items():
        register = point(type=kind, scaling=IN_KW)
        assert register.encode(low) != register.encode(high)
        for kw in (low - 1, high + 1):
            with raises(ValueError, "does not fit the " + kind):
                register.encode(kw)


def test_a_coarse_register_is_not_rounded_past_a_limit():
    whole_mw = point(type="int16")
    assert whole_mw.decode(whole_mw.encode_within(160_600, 40_400, 160_600)) == 160_000
    assert whole_mw.decode(whole_mw.encode_within(40_400, 40_400, 160_600)) == 41_000
    assert whole_mw.decode(whole_mw.encode_within(100_600, 40_400, 160_600)) == 101_000


def test_a_flag_is_a_bit_or_any_register_that_is_not_zero():
    def flag(wire, **changes):
        return point("online", unit="", scaling=IN_KW, **changes).decode(h(wire))

    assert [flag(wire, type="uint16") for wire in ("0000", "0001", "0400")] == [0, 1, 1]
    assert [flag("0400", type="bit", bit=bit) for bit in (2, 10)] == [0, 1]
    assert flag("0400", type="bit", bit=10, invert=True) == 0
    assert flag("01", type="bit", table="coil") == 1


def test_neighbours_share_a_read_and_strangers_do_not():
    points = [point(address=2), point(address=0), point(address=4, type="uint16")]
    points += [point(address=8), point(address=5, table="input"), point(address=5, device=2)]

    def spans(max_gap):
        return [(b.device, b.table, b.address, b.count) for b in plan_blocks(points, max_gap)]

    others = [(1, "input", 5, 2), (2, "holding", 5, 2)]
    assert spans(2) == [(1, "holding", 0, 5), (1, "holding", 8, 2)] + others
    assert spans(3) == [(1, "holding", 0, 10)] + others


def test_a_read_never_exceeds_125_registers():
    blocks = plan_blocks([point(address=address) for address in (0, 100, 123, 124)], 120)
    assert [block.count for block in blocks] == [125, 2]


def test_each_coil_is_found_in_its_block():
    coils = [point(address=address, table="coil", type="bit") for address in (19, 20, 27)]
    (block,) = plan_blocks(coils, 8)
    assert [block.data_of(coil, h("cd6b"))[0] for coil in coils] == [1, 0, 1]


def test_a_swapped_float_is_spotted_even_when_it_reads_as_zero():
    assert better_orders(point(range=[-40_000, 200_000]), h("000042c8")) == [("CDAB", 100_000)]
    assert better_orders(point(range=[-40_000, 200_000]), h("42c80000")) == []
    assert better_orders(point(range=[-40_000, 200_000]), h("00000000")) == []


def test_a_scale_factor_comes_in_the_same_read_and_applies_both_ways():
    watts = point(address=10, type="int16", scaling=[1, 0, 1000], scale_factor=116)
    (block,) = plan_blocks([watts], 0)
    assert (block.address, block.count) == (10, 107)
    assert watts.decode(h("0001")) is None
    for factor, kw in (("0002", -1500), ("0004", -150_000), ("ffff", -2), ("8000", None)):
        assert watts.reading(block.data_of(watts, h("c568") + bytes(210) + h(factor))) == kw
    with raises(ValueError, "scale factor is unknown"):
        watts.encode(0)
    watts.rescale(h("0002"))
    assert watts.encode(-1500) == h("c568")


def test_property_a_written_value_reads_back_within_half_a_count():
    rng = Rng(2)
    for _ in range(cases(400)):
        step = rng.choice((1, 10, 100, -100, 1000))
        kind = rng.choice(sorted(INTEGER_RANGES) + ["float32"])
        scaling = [step, rng.choice((0, -5000)), 1]
        register = point(type=kind, order=rng.choice(ORDERS), scaling=scaling)
        kw = rng.between(-2_000_000, 2_000_000)
        try:
            assert 2 * abs(register.decode(register.encode(kw)) - kw) <= abs(step)
        except ValueError:
            low, high = INTEGER_RANGES[kind]
            assert not low < (kw - scaling[1]) // step < high
