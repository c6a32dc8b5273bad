"""A gateway that cannot start: nothing is written to the unit, and the console says why."""

import asyncio

from setwatt.links.console import serve_safe_mode
from setwatt.platform.streams import Stream, open_serial
from setwatt.update import boot
from setwatt_board.led import SAFE_MODE, Led

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import Config, Line

# The cause may have passed, and nobody may be on site.
RETRY_AFTER_S = 600
_DEFAULT_CONSOLE: "Line" = {"serial": 0, "baud": 115200, "parity": "none", "stop_bits": 1}


def run(reason: str, config_path: str, slots_folder: str) -> None:
    """Returns when the technician asks for a reboot, or when it is time to try again."""
    try:
        config = boot.config_in_force(boot.read_config(config_path), slots_folder)
    except Exception:
        config = None
    asyncio.run(_serve(reason, config))


async def _serve(reason: str, config: "Config | None") -> None:
    blinking = asyncio.create_task(_blink(config))
    # The console returns after `reboot`, and then so does all the way up to the reset.
    console = serve_safe_mode(_open_console(config), reason, lambda: None)
    try:
        await asyncio.wait_for(console, RETRY_AFTER_S)
    except asyncio.TimeoutError:
        pass
    blinking.cancel()


def _open_console(config: "Config | None") -> Stream:
    try:
        assert config and config["console"]["line"]
        return open_serial(config["console"]["line"])
    except Exception:  # the configuration is the suspect, so anything may be wrong with it
        return open_serial(_DEFAULT_CONSOLE)


async def _blink(config: "Config | None") -> None:
    try:
        assert config
        led = Led(config["board"]["led"])
    except Exception:
        return
    await led.blink(lambda: SAFE_MODE)
