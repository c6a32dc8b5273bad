"""Standing orders over clean stops and power cuts, with a real `Unit` and real files."""

import asyncio

from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_SUSPENDED, AGC_TRIPPED
from setwatt.journal import Journal
from setwatt.platform import files
from setwatt.unit import Unit
from setwatt.unit.memory import Memory
from support.portable import ManualClock
from support.portable.control import control_settings
from support.portable.telemetry import in_folder

UNSET_MS = 946_684_800_000
STORE = {"low_kw": -20_000, "high_kw": 20_000, "safe_kw": 0, "fastest_kw_per_min": 60_000}


class Site:
    """A unit whose output is its register, and a gateway that can be restarted."""

    def __init__(self, folder, register_kw=100_000, last_record_s=None, **changes):
        for name in files.names(folder):
            files.remove(folder + "/" + name)
        self.folder, self.register_kw, self.held = folder, register_kw, []
        self.utc_ms = 1_767_225_600_000
        self.writes = 0
        self.control = control_settings(**changes)
        self._start(self.utc_ms, last_record_s)

    def _start(self, utc_ms, last_record_s=0):
        self.clock = ManualClock(utc_ms)
        self.journal = Journal(self.clock)
        terms = {"rules": "pjm-2015", "response_kw_per_min": 6000, "storage": False}
        terms.update(low_kw=40_000, high_kw=160_000)
        settings = {"id": "g1", "control": self.control, "terms": terms, "stale_ms": 5000}
        self.unit = Unit(dict(settings, measured=["actual"]), self.clock, self.journal)
        self.memory = Memory(self.unit, self.clock, self.folder, last_record_s)
        self.unit.step()  # the first scan comes before the first poll
        self.unit.observe({"actual": self.register_kw})
        write = self.memory._write

        def counted(*arguments):
            self.writes += 1
            write(*arguments)

        self.memory._write = counted

    async def restart(self, clean=False, down_s=20, clock_ms=None):
        if clean:
            await self.memory.save(is_last=True)
        self.utc_ms += 1000 * down_s
        self._start(clock_ms or self.utc_ms)
        self.held = []

    async def send(self, **orders):
        self.unit.order("dnp3", orders)
        await self._settle()

    async def run(self, seconds, **orders):
        for _ in range(seconds // 2):
            self.unit.observe({"actual": self.register_kw})
            if orders:
                self.unit.order("dnp3", orders)
            self.clock.advance(2000)
            self.utc_ms += 2000
            self.unit.step()
            self.memory.after_cycle()
            await self._settle()
        return self.register_kw

    async def _settle(self):
        if self.unit.controller.register_kw is not None:
            self.register_kw = self.unit.controller.register_kw
            self.held.append(self.register_kw)
        while self.memory._task and not self.memory._task.done():
            await asyncio.sleep(0)

    def set_clock(self):
        self.clock.set_utc(self.utc_ms)
        self.memory.note_clock()

    def alarms(self):
        return [alarm.name for alarm in self.journal.active_alarms()]


async def at_152(folder):
    site = Site(folder, 152_000, basepoint_kw=100_000)
    await site.send(basepoint=150_000, regulation=2000, assignment=7000)
    await site.run(20, regulation=2000)
    return site


async def check_waits_for_a_basepoint(site):
    await site.run(60, regulation=2000)
    assert site.held == [] and site.alarms() == ["awaiting_basepoint"]
    assert [site.unit.value(n) for n in ("waiting_for", "basepoint", "on_control")] == [2, None, 0]


@in_folder
async def test_the_isos_basepoint_and_assignment_outlast_a_restart(folder):
    for clean in (True, False):
        site = await at_152(folder)
        await site.run(1200, regulation=2000)  # a basepoint that is sent once stands
        await site.restart(clean)
        await site.run(6)
        await site.run(600, regulation=2000)
        assert set(site.held) == {152_000} and not site.alarms()
        assert (site.unit.value("setpoint"), site.unit.standing("assignment")) == (152_000, 7000)


@in_folder
async def test_an_assumed_basepoint_does_not_creep_with_restarts(folder):
    for assigned_kw, down_s in ((10_000, 20), (0, 20), (0, 7200)):
        site = Site(folder, assigned_kw=assigned_kw)
        assert await site.run(120, regulation=9000) == 109_000
        for clean in (True, False, False):
            await site.restart(clean, down_s)
            await site.run(120, regulation=9000)
            assert set(site.held) == {109_000}
        assert await site.run(120, regulation=0) == 100_000


@in_folder
async def test_a_basepoints_ramp_goes_on_by_its_age_after_a_cut_just_after_the_order(folder):
    site = await at_152(folder)
    await site.send(basepoint=120_000)
    await site.restart(down_s=100)
    await site.run(50, regulation=0)
    assert site.unit.value("basepoint") == 135_000


@in_folder
async def test_a_clean_stop_resumes_from_the_command_and_not_from_a_lagging_output(folder):
    site = await at_152(folder)
    site.register_kw = 149_000
    await site.restart(clean=True, down_s=5)
    await site.run(4)
    assert site.held == [152_000] * 2 and site.unit.value("on_control") == 1


@in_folder
async def test_latched_orders_keep_their_age(folder):
    site = Site(folder, forbidden_kw=[[120_000, 130_000]])
    await site.send(basepoint=100_000, regulate=0, reserve_pickup=1, permit_crossing=1)
    await site.run(200)
    await site.restart(down_s=100)
    for seconds, latched in ((290, 1), (20, 0)):
        await site.run(seconds)
        assert (
            site.unit.standing("reserve_pickup") == site.unit.standing("permit_crossing") == latched
        )
    assert site.unit.standing("regulate") == site.unit.value("assignment") == 0


@in_folder
async def test_a_suspension_trips_on_time_across_a_restart(folder):
    for orders in ({}, {"regulation": 2000, "agc_state": AGC_SUSPENDED}):
        site = await at_152(folder)
        await site.run(200, **orders)
        await site.restart()
        assert await site.run(60, **orders) == 152_000
        assert site.unit.value("agc_state") == AGC_SUSPENDED
        assert await site.run(120, **orders) == 150_000
        assert site.unit.value("agc_state") == AGC_TRIPPED


@in_folder
async def test_a_setpoint_that_is_sent_seldom_is_kept_but_an_outdated_one_never_is(folder):
    site = Site(folder, signal_timeout_ms=3_600_000)
    await site.send(setpoint=130_000)
    await site.run(100)
    await site.restart()
    assert await site.run(400) == 130_000
    await site.send(setpoint=110_000)
    await site.run(50)
    await site.restart()
    assert await site.run(400) == 125_000
    assert (site.unit.value("setpoint"), site.unit.value("waiting_for")) == (None, 1)


@in_folder
async def test_a_manual_setpoint_runs_its_time_across_a_restart(folder):
    site = await at_152(folder)
    site.unit.controller.set_manual(site.clock.now_ms(), 140_000, 600_000)
    await site.run(60)
    await site.restart()
    assert await site.run(500) == 140_000
    await site.run(30)
    assert await site.run(200, regulation=2000) == 152_000


@in_folder
async def test_an_old_or_undatable_basepoint_is_waited_for_and_never_replaced(folder):
    for how in ({"down_s": 901}, {"clock_ms": 1_767_000_000_000}, {"clock_ms": UNSET_MS}):
        site = await at_152(folder)
        await site.restart(**how)
        await check_waits_for_a_basepoint(site)
        await site.restart(clean=True, clock_ms=site.clock.utc_ms())
        await check_waits_for_a_basepoint(site)
        assert await site.run(60, basepoint=150_000, regulation=0) == 150_000
        assert not site.alarms()


@in_folder
async def test_orders_are_dated_when_the_clock_is_set_or_steps(folder):
    site = await at_152(folder)
    await site.restart(clock_ms=UNSET_MS)
    await check_waits_for_a_basepoint(site)
    site.set_clock()
    assert await site.run(60, regulation=0) == 150_000

    await site.restart(down_s=7200, clock_ms=site.utc_ms)  # it starts from where it stopped
    await site.run(2)
    site.set_clock()
    site.held = []
    await check_waits_for_a_basepoint(site)


@in_folder
async def test_any_damage_to_the_file_makes_the_gateway_wait_until_a_release(folder):
    site = await at_152(folder)
    content = files.read(folder + "/g1.orders")
    assert len(content) <= 128  # littlefs keeps so much without erasing a block
    for at in range(0, len(content), 19):
        flipped = content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]
        for damaged in (content[:at], flipped):
            files.replace(folder + "/g1.orders", damaged)
            await site.restart()
            await check_waits_for_a_basepoint(site)
    site.unit.controller.release()
    assert await site.run(600, regulation=2000) == 102_000


@in_folder
async def test_after_a_release_that_kept_no_orders_only_a_basepoint_that_fits_is_used(folder):
    await check_waits_for_a_basepoint(Site(folder, 152_000, 0, basepoint_kw=100_000))
    for basepoint_kw in (100_000, None):
        site = Site(folder, 109_000, 0, basepoint_kw=basepoint_kw)
        await site.run(120, regulation=9000)
        assert set(site.held) == {109_000}


@in_folder
async def test_a_store_is_not_left_charging_by_a_restart(folder):
    for orders, down_s in (({}, 7200), ({"agc_state": AGC_OFF}, 20)):
        site = Site(folder, -18_000, **STORE)
        await site.run(10, setpoint=-18_000)
        await site.send(**orders)
        await site.restart(down_s=down_s)
        assert await site.run(60) == 0


@in_folder
async def test_a_register_that_was_left_safe_keeps_its_heartbeat_over_a_restart(folder):
    site = await at_152(folder)
    await site.send(agc_state=AGC_OFF)
    await site.restart()
    await site.run(10, regulation=2000)
    assert site.held == [] and site.unit.controller.safe_state.may_beat
    assert await site.run(30, regulation=0, agc_state=AGC_ACTIVE) == 150_000


@in_folder
async def test_an_hour_costs_a_write_for_each_basepoint_and_no_more_if_they_stream(folder):
    for period_s, most in ((300, 13), (3600, 12), (2, 17)):
        site = Site(folder)
        for second in range(0, 3600, 2):
            basepoint_kw = 100_000 + second // period_s
            await site.run(2, basepoint=basepoint_kw, regulation=second % 1000)
        assert 10 <= site.writes <= most, site.writes
    await site.restart()
    await check_waits_for_a_basepoint(site)


@in_folder
async def test_orders_that_a_rollback_has_outlived_are_not_taken_up(folder):
    site = await at_152(folder)
    await site.restart(clean=True, down_s=120)
    site._start(site.utc_ms, last_record_s=site.utc_ms // 1000 - 20)
    await check_waits_for_a_basepoint(site)


@in_folder
async def test_a_clock_that_is_said_to_step_at_every_scan_costs_no_writes(folder):
    site = await at_152(folder)
    writes = site.writes
    for _ in range(50):
        site.memory.note_clock()
        await site.run(2, regulation=2000)
    assert site.writes == writes


@in_folder
async def test_a_hold_goes_on_at_its_setpoint_whatever_the_output_reads(folder):
    site = await at_152(folder)
    site.unit.controller.hold()
    files.replace(folder + "/g1.hold", b'{"version": 1}\n')
    await site.run(60)
    site.register_kw = 151_000
    await site.restart()
    await site.run(60)
    assert set(site.held) == {152_000} and site.unit.value("local_hold")


@in_folder
async def test_a_guess_that_the_setpoints_have_moved_outlasts_a_power_cut(folder):
    site = Site(folder)
    await site.run(10, setpoint=100_000)
    await site.run(40, setpoint=115_000)
    await site.restart()
    await site.run(4, setpoint=106_000)
    assert site.unit.value("basepoint") == 105_000
