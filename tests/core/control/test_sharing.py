"""One setpoint for several units, judged by their registers and by what the ISO would read."""

from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_TEST, MODE_OFFLINE, MODE_UNAVAILABLE
from setwatt.platform import files
from setwatt.unit.memory import Memory
from support.portable import ManualClock, Rng, cases
from support.portable.plant import Machine, Yard, store
from support.portable.telemetry import in_folder


def three(**changes):
    """At 150 MW, each in the middle of its range."""
    machines = [Machine(60, 20, 100, 60), Machine(60, 20, 100, 30), Machine(30, 10, 50, 30)]
    yard = Yard(machines, **changes)
    yard.run(2, setpoint=150_000)
    return yard, machines


def moves(yard, **orders):
    before = yard.registers()
    yard.scan(**orders)
    return [now - then for now, then in zip(yard.registers(), before)]


def test_nothing_is_written_before_an_order_and_control_starts_from_the_outputs():
    yard = Yard([Machine(90, 20, 100, 60), Machine(25, 20, 100, 30)])
    yard.run(20)
    assert [unit.controller.register_kw for unit in yard.units] == [None, None]
    assert not any(unit.controller.safe_state.may_beat for unit in yard.units)
    yard.run(60, setpoint=115_000)
    assert yard.registers() == [90_000, 25_000]
    assert all(unit.controller.safe_state.may_beat for unit in yard.units)


def test_a_change_is_shared_by_rate():
    assert moves(three()[0], setpoint=150_400) == [200, 100, 100]


def test_a_change_is_shared_by_headroom():
    yard = Yard([Machine(80, 20, 100, 60), Machine(40, 20, 100, 60)])
    assert moves(yard, setpoint=120_400) == [100, 300]
    assert moves(yard, setpoint=120_000) == [-299, -101]


def test_a_change_is_shared_by_charge():
    yard = Yard([store(0, 10, 60, 700), store(0, 10, 60, 300)])
    assert moves(yard, setpoint=400) == [300, 100]


def test_the_plant_keeps_to_its_own_rate_and_limit():
    yard, _ = three(mw_per_min=6, high_kw=152_000)
    assert yard.run(30, setpoint=160_000) == [min(150_100 + 100 * s, 152_000) for s in range(30)]
    assert yard.plant.value("high_limit") == 152_000


def test_a_trip_is_made_up_at_the_rates_of_the_others_though_the_plant_is_slower():
    yard, (_, _, c) = three(mw_per_min=6)
    c.trip()
    assert yard.run(25, setpoint=150_000) == [min(121_500 + 1500 * s, 150_000) for s in range(25)]
    told = [yard.plant.value(name) for name in ("on_control", "online", "high_limit", "alarm")]
    assert told == [1, 1, 200_000, 1]
    assert yard.plant.explain()[1].endswith("without c")


def test_the_others_do_not_chase_a_setpoint_that_has_been_left_behind():
    yard, (a, _, _) = three(mw_per_min=6)
    a.trip()
    assert max(yard.run(60, setpoint=80_000)) <= 90_000


def test_a_unit_that_is_run_up_and_comes_back_makes_no_bump():
    yard, (_, _, c) = three()
    c.trip()
    yard.run(30, setpoint=150_000)
    c.readings.update(online=1, remote=0)
    for kw in range(200, 20_001, 200):
        c.stuck_kw = kw
        assert abs(yard.run(1, setpoint=150_000)[0] - 150_000) <= 100
    c.stuck_kw, c.readings["remote"] = None, 1
    assert all(abs(kw - 150_000) <= 400 for kw in yard.run(10, setpoint=150_000))
    assert abs(c.register_kw - 20_000) <= 400 and yard.units[2].explain()[0]


def test_a_held_unit_stays_still_and_one_set_by_hand_is_made_up_for():
    yard, (_, b, _) = three()
    yard.units[1].controller.hold()
    assert yard.run(20, setpoint=160_000)[-1] == 160_000 and b.kw == 60_000
    assert yard.plant.value("local_hold") == 0
    yard.units[1].controller.set_manual(yard.clock.now_ms(), 50_000, 600_000)
    assert set(yard.run(30, setpoint=160_000)) == {160_000} and b.kw == 50_000
    yard.units[1].controller.release()
    assert moves(yard, setpoint=160_000) == [0, 0, 0]
    assert moves(yard, setpoint=161_000)[1] > 0


def test_a_held_plant_keeps_its_total():
    yard, (_, _, c) = three()
    yard.plant.controller.hold()
    assert yard.plant.refusal("dnp3", "setpoint", 160_000)[0] == "local"
    c.trip()
    assert yard.run(60, setpoint=160_000)[-1] == 150_000


def test_no_governor_is_undone_whether_its_unit_is_driven_held_or_in_local():
    yard, machines = three()
    yard.units[1].controller.hold()
    machines[2].stuck_kw, machines[2].readings["remote"] = 30_000, 0
    yard.run(3, setpoint=150_000)
    for machine in machines:
        machine.readings["frequency"] = 59_850
        machine.extra_kw = machine.control["high_kw"] // 20
    assert set(yard.run(60, setpoint=150_000)) == {162_500}


def test_an_inhibited_unit_is_not_raised_and_offers_no_regulation():
    machines = [Machine(60, 20, 100, 60, {"raise_inhibit": 1}), Machine(60, 20, 100, 3)]
    yard = Yard(machines)
    yard.run(40, setpoint=121_000)
    assert yard.registers() == [60_000, 61_000]
    assert [yard.plant.value(name) for name in ("high_limit", "capability")] == [160_000, 15_000]


def test_an_unknown_output_makes_the_total_unknown_and_moves_nobody():
    for blind in (
        lambda machine: setattr(machine, "is_reachable", False),
        lambda machine: machine.readings.update(actual=900_000),
        lambda machine: machine.readings.update(actual=0),
    ):
        yard, (a, _, _) = three()
        blind(a)
        assert set(yard.run(30, setpoint=150_000)) == {150_000}
        assert [yard.plant.value(name) for name in ("actual", "high_limit")] == [None, None]
        assert ("plant_output_unknown", "p") in yard.alarms()
        assert yard.run(20, setpoint=155_000)[-1] == 155_000
        a.is_reachable = True
        a.readings.pop("actual", None)
        assert set(yard.run(5, setpoint=155_000)) == {155_000}
        assert yard.plant.value("actual") == 155_000 and not yard.alarms()


def test_a_meter_that_dies_is_never_taken_for_a_trip():
    # Its low limit, what the dead meter reads, and what becomes of the other points.
    for low_mw, dead_kw, others in (
        (20, 40, {}),
        (20, -24_000, {}),  # a 4 to 20 mA loop that is open
        (0, 0, {}),
        (0, 0, {"remote": 0}),
        (20, 0, {"online": None}),
    ):
        dying = Machine(60, low_mw, 100, 60)
        yard = Yard([dying, Machine(40, 20, 100, 60)])
        yard.run(12, setpoint=100_000)
        dying.readings.update(others)
        dying.stuck_kw = 60_000 if "remote" in others else None
        dying.readings["actual"] = dead_kw
        assert set(yard.run(30, setpoint=100_000)) == {100_000}, (low_mw, dead_kw, others)
        assert yard.plant.value("actual") is None
        assert ("plant_output_unknown", "p") in yard.alarms()
        dying.trip()
        dying.readings["actual"] = 0
        assert yard.run(70, setpoint=100_000)[-1] == yard.plant.value("actual") == 100_000


def test_a_unit_is_not_taken_up_again_from_a_dead_meter():
    dying = Machine(60, 0, 100, 60)
    yard = Yard([dying, Machine(40, 20, 100, 60)])
    yard.run(12, setpoint=100_000)
    dying.readings["actual"] = 0
    for dying.readings["remote"] in (1, 1, 0, 1):
        yard.plant.controller.release()
        yard.run(10, setpoint=100_000)
        assert yard.registers() == [60_000, 40_000]
    del dying.readings["actual"]
    assert set(yard.run(5, setpoint=100_000)) == {100_000} and yard.units[0].explain()[0]


def test_a_unit_that_is_brought_to_nothing_on_line_is_believed():
    for mw_per_min in (60, 6000):
        yard = Yard([Machine(60, 0, 100, mw_per_min), Machine(40, 0, 100, mw_per_min)])
        yard.run(90, setpoint=0)
        assert yard.plant.value("actual") == 0
    yard, (a, _, _) = three()
    a.readings["remote"] = 0
    for a.stuck_kw in range(60_000, -1, -3000):
        yard.scan(setpoint=150_000)
        assert yard.plant.value("actual") is not None
    assert yard.run(60, setpoint=150_000)[-1] == 150_000


def test_a_machine_that_runs_down_is_not_taken_for_the_grid():
    yard, (a, _, _) = three(governor_kw_per_hz=-50_000)
    a.trip()
    for a.readings["frequency"] in range(69_000, 41_000, -250):
        assert yard.run(1, setpoint=120_000)[0] <= 120_000
        assert yard.plant.value("frequency") == 60_000


def test_an_open_breaker_is_known_to_give_nothing():
    machines = [Machine(30, 20, 100, 60, {"breaker": 1}), Machine(60, 20, 100, 60)]
    yard = Yard(machines)
    yard.run(2, setpoint=90_000)
    machines[0].trip()
    machines[0].readings.update(breaker=0, actual=None)
    assert yard.run(40, setpoint=90_000)[-1] == yard.plant.value("actual") == 90_000


def test_a_unit_whose_writes_fail_is_left_out_and_has_no_jump_waiting():
    yard, (a, _, _) = three()
    yard.units[0].writes_fail = lambda: True
    assert yard.run(30, setpoint=170_000)[-1] == 170_000
    assert yard.units[0].controller.command_kw == a.kw == 60_000
    assert yard.plant.value("on_control") == 1
    for unit in yard.units:
        unit.writes_fail = lambda: True
    for _ in range(5):
        yard.scan(setpoint=170_000)
        assert yard.plant.value("on_control") == 0


def test_with_no_unit_left_the_plant_is_off_control():
    yard, machines = three()
    for machine in machines:
        machine.trip()
    yard.run(15, setpoint=150_000)
    told = [yard.plant.value(n) for n in ("on_control", "unit_mode", "online", "capability")]
    assert told == [0, MODE_OFFLINE, 0, 0] and ("no_unit_to_drive", "p") in yard.alarms()


def test_an_order_of_active_tries_again_a_unit_that_did_not_follow():
    yard, (_, _, c) = three()
    c.stuck_kw = 15_000
    assert yard.run(400, setpoint=150_000)[-1] == 150_000
    assert ("not_following", "c") in yard.alarms()
    c.stuck_kw = None
    yard.run(2, setpoint=150_000, agc_state=AGC_ACTIVE)
    assert yard.units[2].explain()[0]


def test_off_and_test_let_every_unit_go():
    for state in (AGC_OFF, AGC_TEST):
        yard = Yard([Machine(100, 20, 100, 60), store(5, 10, 60)])
        yard.run(2, setpoint=105_000)
        yard.run(10, setpoint=90_000, agc_state=state)
        assert yard.registers() == [100_000, 0]
        assert [unit.value("agc_state") for unit in yard.units] == [state, state]


def test_a_store_rests_when_the_iso_has_gone():
    yard = Yard([Machine(100, 20, 100, 60), store(5, 10, 60)], trip_after_ms=10_000)
    yard.run(2, setpoint=105_000)
    assert yard.run(35)[-1] == 105_000
    yard.run(20)
    assert yard.registers() == [100_000, 0]


def test_a_store_takes_a_step_and_hands_it_over_without_a_bump():
    yard = Yard([Machine(60, 20, 100, 6), store(0, 10, 600)])
    assert set(yard.run(1, setpoint=65_000)) == {65_000} and yard.registers()[1] > 4800
    assert set(yard.run(1000, setpoint=65_000)) == {65_000}
    assert yard.registers() == [65_000, 0]


def test_a_store_that_is_nearly_spent_hands_over_to_another():
    yard = Yard([store(5, 10, 60, 150), store(0, 10, 60)])
    assert set(yard.run(6, setpoint=5000)) == {5000}
    assert yard.registers() == [0, 5000]


def rough(**changes):
    keys = dict({"forbidden_kw": [[30_000, 45_000]]}, **changes)
    return Yard([Machine(25, 10, 60, 30, **keys), Machine(25, 10, 60, 30, **keys)])


def test_one_permit_is_for_one_crossing_and_the_other_unit_makes_room():
    yard = rough()
    assert yard.run(30, setpoint=65_000)[-1] == 60_000
    assert not yard.plant.explain()[0] and ("crossing_wanted", "a") in yard.alarms()
    yard.scan(setpoint=65_000, permit_crossing=1)
    totals_kw = yard.run(60, setpoint=65_000)
    assert max(totals_kw) == totals_kw[-1] == 65_000 and yard.registers() == [45_000, 20_000]
    assert yard.plant.standing("permit_crossing") == 0
    assert yard.run(60, setpoint=110_000)[-1] == 90_000


def test_no_unit_crosses_while_another_has_room_or_if_it_would_not_help():
    yard = rough(crossing_delay_ms=0)
    yard.run(120, setpoint=60_000)
    assert yard.registers() == [30_000, 30_000]
    yard.units[1].controller.hold()
    assert max(yard.run(120, setpoint=67_000)) == 60_000
    assert yard.run(120, setpoint=68_000)[-1] == 75_000


def test_a_step_that_raises_stops_every_heartbeat():
    yard, _ = three()
    yard.plant.on_failure = lambda name, error: None
    yard.units[1].controller.shaper.move = None
    yard.scan(setpoint=151_000)
    assert not any(unit.controller.safe_state.may_beat for unit in yard.units)


async def restart(yard, folder, clean):
    def remember():
        return [Memory(unit, yard.clock, folder, None) for unit in [yard.plant] + yard.units]

    for name in files.names(folder):
        files.remove(folder + "/" + name)
    for memory in remember():
        await memory.save(is_last=clean)
    yard.start(ManualClock(yard.clock.utc_ms() + 5000))
    remember()
    yard.plant.on_order = lambda: None
    yard.plant.step()


@in_folder
async def test_a_restart_moves_no_unit_though_one_answers_late(folder):
    for clean in (True, False):
        yard, (_, b, c) = three()
        c.trip()
        yard.scan(basepoint=140_000)
        yard.run(40, regulation=8000)
        before = yard.registers()
        await restart(yard, folder, clean)
        for second in range(20):
            b.is_reachable = second > 3
            yard.scan(regulation=8000)
            assert yard.registers() == before
            assert yard.units[0].controller.safe_state.may_beat
        assert yard.plant.value("on_control") == 1 and yard.total_kw() == 148_000


@in_folder
async def test_after_a_restart_a_unit_that_cannot_be_read_is_not_guessed_at(folder):
    yard, (_, b, _) = three()
    await restart(yard, folder, True)
    b.is_reachable = False
    assert set(yard.run(30, setpoint=170_000)) == {150_000}
    assert yard.plant.value("unit_mode") == MODE_UNAVAILABLE


def random_machine(rng, size_mw):
    high_mw, rate = size_mw * rng.between(1, 8), size_mw * rng.choice((0.3, 2, 9))
    if rng.chance(25):
        return store(0, high_mw, 5 * rate, rng.between(150, 850))
    keys = {"follow_timeout_ms": 0, "readings": {"raise_inhibit": 0}}
    if rng.chance(40):
        keys["forbidden_kw"] = [[round(400 * high_mw), round(600 * high_mw)]]
        keys["crossing_delay_ms"] = rng.choice((None, 0, 20_000))
    return Machine(high_mw * rng.choice((0.3, 0.7, 1)), high_mw / 5, high_mw, rate, **keys)


def meddle(rng, machine, unit):
    kind = rng.between(0, 5)
    if kind == 0 and machine.stuck_kw is None:
        machine.trip()
    elif kind == 1:
        unit.controller.hold()
    elif kind == 2 and "raise_inhibit" in machine.readings:
        machine.readings["raise_inhibit"] ^= 1
    elif kind > 2:
        unit.controller.release()
        if machine.stuck_kw is not None:  # run up by hand, and given back
            machine.register_kw = max(machine.control["low_kw"], 0)
            machine.stuck_kw, machine.readings["online"] = None, 1


def test_property_the_total_nears_the_setpoint_as_fast_as_the_units_allow():
    for seed in range(cases(6)):
        rng = Rng(seed)
        size_mw = rng.choice((0.1, 5, 160))
        yard = Yard([random_machine(rng, size_mw) for _ in range(rng.between(2, 5))], 1_000_000)
        setpoint_kw = yard.total_kw()
        yard.scan(setpoint=setpoint_kw)
        held = set()
        for _ in range(150):
            if rng.chance(8):
                setpoint_kw = rng.between(yard.control["low_kw"], yard.control["high_kw"])
            if rng.chance(6):
                at = rng.between(0, len(yard.units) - 1)
                meddle(rng, yard.machines[at], yard.units[at])
            held = {at for at, unit in enumerate(yard.units) if unit.value("local_hold")}
            check_step(yard, setpoint_kw, held, rng.choice((0, 500, 1000, 2000)), seed)


def check_step(yard, setpoint_kw, held, elapsed_ms, seed):
    before, error_kw = yard.registers(), setpoint_kw - yard.total_kw()
    yard.scan(elapsed_ms, setpoint=setpoint_kw)
    possible_kw, is_crossing = 0, False
    for at, machine in enumerate(yard.machines):
        keys, was_kw, kw = machine.control, before[at], machine.register_kw
        if machine.stuck_kw is not None:
            continue
        reach_kw = keys["normal_kw_per_min"] * elapsed_ms // 60_000
        low_kw, high_kw = keys["low_kw"], keys["high_kw"]
        assert low_kw <= kw <= high_kw, seed
        is_inside, is_inhibited = False, machine.readings.get("raise_inhibit")
        for bottom_kw, top_kw in keys["forbidden_kw"]:
            is_inside = bottom_kw < was_kw < top_kw or bottom_kw < kw < top_kw
            assert not is_inside or keys["crossing_delay_ms"] is not None, seed
            low_kw, high_kw = (top_kw, high_kw) if was_kw >= top_kw else (low_kw, bottom_kw)
        is_crossing = is_crossing or is_inside
        # An inhibit that comes in a crossing takes the unit to the lower edge at once.
        assert abs(kw - was_kw) <= reach_kw + 1 or (is_inside and is_inhibited), seed
        if is_inhibited:
            assert kw <= was_kw, seed
            high_kw = was_kw
        if at in held:
            assert kw == was_kw or is_inside, seed
        else:
            possible_kw += min(reach_kw, high_kw - was_kw if error_kw > 0 else was_kw - low_kw)
    left_kw = abs(setpoint_kw - yard.total_kw())
    if not is_crossing:
        assert left_kw <= max(abs(error_kw) - possible_kw, 0) + 3 * len(before), seed
