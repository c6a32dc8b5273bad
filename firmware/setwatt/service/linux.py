"""Runs the gateway as a Linux process."""

import asyncio

from setwatt.gateway import Gateway
from setwatt.journal import Event
from setwatt.platform import runtime
from setwatt.platform.clock import Clock
from setwatt.platform.watchdog import ServiceManager
from setwatt.service import serve

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Config


def run(config: "Config", slots_folder: str) -> bool:
    """True if a restart is wanted."""
    return asyncio.run(_run(config, slots_folder))


async def _run(config: "Config", slots_folder: str) -> bool:
    clock = Clock()
    if "stepped_clock" in config:
        from setwatt.platform.stepped_clock import SteppedClock

        clock = await SteppedClock.following(config["stepped_clock"])
    gateway = Gateway(config, clock)
    for event in gateway.journal.recent:  # what recovering the spool had to say
        _log(event)
    gateway.journal.listeners.append(_log)
    manager = ServiceManager()
    gateway.after_cycle.append(manager.feed)

    def stop() -> None:
        manager.stopping()
        gateway.stop()

    runtime.on_stop_request(stop)
    await serve(gateway, slots_folder)
    return gateway.reboot_requested


def _log(event: Event) -> None:
    runtime.log(" ".join(part for part in (event.name, event.unit, event.detail) if part))
