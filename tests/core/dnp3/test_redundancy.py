from setwatt.dnp3 import codes
from setwatt.dnp3.redundancy import Pair
from support.portable.dnp3 import START_UTC_MS, Bench, analog, point_rows, time_object

TAKEOVER_MS = 10_000
HEARTBEAT = [[group, 9, 0, "master_heartbeat", 1, 0, 0, [1, 1], [1, 1]] for group in (30, 40)]


def masters():
    """A primary and its standby, both up; and each change of command, as `on_change` is told it."""
    primary, standby = (
        Bench(time_sync="always", points=sorted(point_rows(1) + HEARTBEAT)) for _ in range(2)
    )
    changes = []
    pair = Pair(primary.status, standby.status, TAKEOVER_MS, changes.append)
    for bench in (primary, standby):
        bench.device.controls.pair, bench.status.up = pair, True
    return primary, standby, changes


def command(bench, index=0, function=codes.DIRECT_OPERATE, value=101_000):
    return bench.ask(function, analog(index, value)).objects[-1]


def test_the_standby_is_blocked_until_the_primary_has_stopped_commanding():
    primary, standby, changes = masters()
    assert command(primary) == codes.SUCCESS
    standby.tick(TAKEOVER_MS - 1)
    for function in (codes.SELECT, codes.DIRECT_OPERATE):
        assert command(standby, function=function) == codes.BLOCKED_OTHER_MASTER
    assert not standby.unit.orders and not changes
    standby.tick(1)
    assert [command(standby), command(standby)] == [codes.SUCCESS] * 2 and changes == [True]


def test_the_standby_commands_at_once_when_the_primarys_link_is_down_and_yields_to_it_again():
    primary, standby, changes = masters()
    command(primary)
    primary.status.up = False
    assert command(standby) == codes.SUCCESS
    primary.status.up = True
    assert command(standby) == codes.SUCCESS  # a primary that only polls takes nothing
    assert (command(primary), command(standby)) == (codes.SUCCESS, codes.BLOCKED_OTHER_MASTER)
    assert changes == [True, False]


def test_an_operate_is_blocked_if_the_primary_has_commanded_since_its_select():
    primary, standby, changes = masters()
    assert command(standby, function=codes.SELECT) == codes.SUCCESS
    command(primary)
    assert command(standby, function=codes.OPERATE) == codes.BLOCKED_OTHER_MASTER
    assert not changes


def test_a_primary_whose_commands_are_all_refused_does_not_keep_the_standby_out():
    primary, standby, _ = masters()
    assert command(primary, value=999_999) == codes.OUT_OF_RANGE
    assert command(standby) == codes.SUCCESS


def test_each_masters_heartbeat_is_echoed_to_itself_and_commands_nothing():
    primary, standby, changes = masters()
    assert standby.read("1e0100 0909").objects[7] == codes.RESTART
    command(primary)
    for bench, beat in ((primary, 7), (standby, 8)):
        assert command(bench, 9, value=beat) == codes.SUCCESS
    for bench, beat in ((primary, 7), (standby, 8)):
        for group in ("1e", "28"):
            assert bench.read(group + "0100 0909").objects[7:] == bytes((1, beat, 0, 0, 0))
    assert not standby.unit.orders and not changes


def test_only_the_master_that_leads_is_asked_for_the_time_and_sets_it():
    primary, standby, _ = masters()
    later = time_object(START_UTC_MS + 5000)
    assert standby.ask(codes.WRITE, later).iin & (0x700 | codes.NEED_TIME) == codes.PARAMETER_ERROR
    primary.status.up = False
    assert standby.ask(codes.DELAY_MEASURE).iin & codes.NEED_TIME
    assert not standby.ask(codes.WRITE, later).errors and standby.utc_ms == START_UTC_MS + 5000
