"""Start-up: attaches links, the console and updates to a gateway, and runs it."""

from setwatt.gateway import Gateway
from setwatt.platform import vitals
from setwatt.service import upkeep


async def serve(gateway: Gateway, slots_folder: str) -> None:
    gateway.spawn("vitals", vitals.watch)
    upkeep.start(gateway, slots_folder)
    await gateway.run(start_links)


def start_links(gateway: Gateway) -> None:
    for link in ("modbus", "dnp3", "mqtt", "console"):
        if link == "modbus" or gateway.config.get(link) is not None:
            # Imported by name, so that a board spends no memory on a link it lacks.
            __import__("setwatt.links." + link, None, None, ("start",)).start(gateway)
