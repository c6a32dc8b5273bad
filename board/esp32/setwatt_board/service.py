"""Runs the gateway on the board. The loader imports this from the slot that it has chosen."""

import asyncio

import machine

from setwatt.gateway import Gateway
from setwatt.service import serve
from setwatt_board import flash, led, start_note
from setwatt_board.clock import BoardClock, TimeClient

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import BoardSettings, Config


class Watchdog:
    def __init__(self, timeout_ms: int) -> None:
        self._timeout_ms = timeout_ms
        self._timer: "machine.WDT | None" = None

    def feed(self) -> None:
        if not self._timer:
            start_note.write(b"")
            self._timer = machine.WDT(timeout=self._timeout_ms)
        self._timer.feed()


def run(config: "Config", slots_folder: str) -> bool:
    """Returns when the gateway has stopped. Flashed loaders call this, so its form is fixed."""
    flash.remount()
    asyncio.run(_run(config, slots_folder))
    return True


async def _run(config: "Config", slots_folder: str) -> None:
    board = config["board"]
    gateway = Gateway(config, BoardClock())
    if machine.reset_cause() == machine.WDT_RESET:
        gateway.journal.event("watchdog_reset", "", "the control cycle had stopped")
    gateway.after_cycle.append(Watchdog(board["watchdog_ms"]).feed)
    _start_network(gateway, board)
    status_led = led.Led(board["led"])
    gateway.spawn("led", lambda: status_led.blink(lambda: _pattern(gateway)))
    await serve(gateway, slots_folder)


def _start_network(gateway: Gateway, board: "BoardSettings") -> None:
    if board["wifi"] or board["ethernet"]:
        from setwatt_board.interface import Interface

        gateway.spawn("network", Interface(gateway, board).run)
    if board["ntp"]:
        gateway.spawn("ntp", TimeClient(gateway, *board["ntp"]).run)


def _pattern(gateway: Gateway) -> "tuple[bytes, int]":
    if gateway.journal.active_alarms():
        return led.ALARM
    following = all(unit.explain()[0] for unit in gateway.units)
    return led.FOLLOWING if following else led.WAITING
