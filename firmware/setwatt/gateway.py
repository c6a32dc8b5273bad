"""The gateway: its units, its tasks, and the cycle that reads, decides, writes and records."""

import asyncio

from setwatt import VERSION
from setwatt.journal import Journal
from setwatt.link_status import LinkStatus
from setwatt.platform import runtime
from setwatt.spool.service import Telemetry
from setwatt.spool.timeline import Timeline
from setwatt.unit import Unit
from setwatt.unit.memory import Memory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable

    from setwatt.platform.clock import Clock
    from setwatt.settings import Config, UnitSettings

_RESTART_DELAY_S = 1
_RECOVERED_AFTER_MS = 60_000


class Gateway:
    def __init__(self, config: "Config", clock: "Clock") -> None:
        self.config = config
        self.id = config["gateway"]["id"]
        self.clock = clock
        self.started_ms = clock.now_ms()
        self.journal = Journal(clock)
        self.telemetry = Telemetry(config, clock, self.journal)
        # What the ISO deals with: each is a unit on its own, or a plant.
        self.units = [self._make_unit(settings) for settings in config["units"]]
        self.units_and_members = self.units + [each for u in self.units for each in u.members]
        for unit in self.units:
            unit.on_failure = self._note_failure
        self.links: "list[LinkStatus]" = []
        # Called after each cycle that controlled a unit: heartbeats, DNP3 scans, the watchdog.
        self.after_cycle: "list[Callable[[], None]]" = []
        # Awaited while the links still run, at a stop that no restart is to follow.
        self.before_stop: "list[Callable[[], Awaitable[None]]]" = []
        # Handlers for MQTT topics beyond the link's own, by the topic's last levels.
        self.subscriptions: "dict[str, Callable[[bytes], None]]" = {}
        self.publisher: "Callable[[str, bytes], None] | None" = None
        self.reboot_requested = False
        self.bundle: "int | None" = None  # the serial of the update that runs
        self.on_trial = False
        self._timeline = Timeline(self.telemetry.recorded, self.journal)
        self._memories: "list[Memory]" = []
        self._tasks: "dict[str, asyncio.Task[None]]" = {}
        self._failed_at_ms: "dict[str, int]" = {}
        self._stopping = asyncio.Event()
        self._timer = clock.timer()

    def _make_unit(self, settings: "UnitSettings") -> Unit:
        if "members" not in settings:
            return Unit(settings, self.clock, self.journal)
        from setwatt.unit.plant import Plant

        return Plant(settings, self.clock, self.journal)

    def add_link(self, name: str, address: str) -> LinkStatus:
        self.links.append(LinkStatus(name, address))
        return self.links[-1]

    def hold_path(self, unit: Unit) -> str:
        """The file that exists while a technician holds the unit."""
        return "%s/%s.hold" % (self.config["gateway"]["state"], unit.id)

    def spawn(self, name: str, task: "Callable[[], Awaitable[None]]") -> None:
        """Run `task()` until the gateway stops. If it raises, it is restarted, with an alarm."""
        self._tasks[name] = asyncio.create_task(self._supervise(name, task))

    def publish(self, suffix: str, payload: bytes) -> None:
        """Send on one of this gateway's MQTT topics, if the link is up."""
        if self.publisher:
            self.publisher(suffix, payload)

    def stop(self, reboot: bool = False) -> None:
        self.reboot_requested = reboot
        self._stopping.set()

    async def run(self, *attachments: "Callable[[Gateway], None]") -> None:
        """Run until `stop`. An attachment sets up links, and may raise StartupError."""
        bundle = ", bundle %d" % self.bundle if self.bundle else ""
        self.journal.event(
            "started", "", "setwatt " + VERSION + bundle + " on trial" * self.on_trial
        )
        folder, last_s = self.config["gateway"]["state"], self.telemetry.recorded.last_record_s
        self._memories = [Memory(u, self.clock, folder, last_s) for u in self.units_and_members]
        self.after_cycle += [memory.after_cycle for memory in self._memories]
        try:
            for attach in attachments:
                attach(self)
            self.spawn("telemetry", self.telemetry.run)
            self.spawn("cycle", self._cycle_forever)
            await self._stopping.wait()
            if not self.reboot_requested:
                for last_words in self.before_stop:
                    await last_words()
            self.journal.event("stopped")
        finally:
            for task in self._tasks.values():
                task.cancel()
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        for memory in self._memories:
            await memory.save(is_last=True)
        await self.telemetry.close()

    async def _cycle_forever(self) -> None:
        scan_ms = self.config["gateway"]["scan_ms"]
        while True:
            self._cycle()
            # Scans fall on the UTC grid, so that every reading is taken by a fresh one.
            await self._timer.sleep(scan_ms - self.clock.grid_ms() % scan_ms)

    def _cycle(self) -> None:
        for unit in self.units:
            unit.step()
        self._record()
        self._clear_task_alarms()
        if self._controls_a_unit():
            for callback in self.after_cycle:
                callback()

    def _controls_a_unit(self) -> bool:
        for unit in self.units:  # noqa: SIM110 (a generator allocates)
            if not unit.failed:
                return True
        return False

    def _record(self) -> None:
        if self._timeline.has_stepped(self.clock):
            for unit in self.units:
                unit.recorder.note_clock_step()
            for memory in self._memories:
                memory.note_clock()
        time_s = self._timeline.reading_due(self.clock)
        if time_s is not None:
            self._take_readings(time_s)

    def _take_readings(self, time_s: int) -> None:
        for unit in self.units:
            record, figures = unit.take_reading(time_s)
            if record:
                further = [unit.value(name) for name in unit.settings.get("recorded", ())]
                self.telemetry.add_record(unit.id, record, figures, further)

    async def _supervise(self, name: str, task: "Callable[[], Awaitable[None]]") -> None:
        while True:
            try:
                await task()
                return
            except Exception as error:
                self._note_failure(name + " task", error)
            await asyncio.sleep(_RESTART_DELAY_S)

    def _note_failure(self, name: str, error: Exception) -> None:
        if name not in self._failed_at_ms:  # one that fails at every scan must not flood the log
            runtime.print_traceback(error)
        self._failed_at_ms[name] = runtime.wire_ms()
        detail = "the %s failed (%r) and is restarted; please report this" % (name, error)
        self.journal.alarm("task_failed", "", detail)

    def _clear_task_alarms(self) -> None:
        failures = self._failed_at_ms
        if failures and runtime.wire_ms() - max(failures.values()) > _RECOVERED_AFTER_MS:
            failures.clear()
            self.journal.clear("task_failed")
