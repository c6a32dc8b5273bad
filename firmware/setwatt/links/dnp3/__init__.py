"""The DNP3 link: a channel for the ISO's master, and perhaps for its standby and a monitor."""

from setwatt.dnp3 import codes
from setwatt.links.dnp3.channel import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.dnp3.points import Ordered
    from setwatt.gateway import Gateway


def start(gateway: "Gateway") -> None:
    """What a site does not use is not imported."""
    assert gateway.config["dnp3"]
    ordered: "Ordered" = {}
    switchboards: "dict[str, Any]" = {}
    channels = []
    for settings in gateway.config["dnp3"]["masters"]:
        channel = Channel(gateway, settings, ordered)
        channels.append(channel)
        del settings["points"]  # the channel has built its own, and a board needs the memory
        gateway.after_cycle.append(channel.scan)
        _connect(gateway, channel, switchboards)
    for read_only in (False, True):
        alike = [channel for channel in channels if channel.settings["read_only"] == read_only]
        if len(alike) > 1:
            from setwatt.links.dnp3.sharing import pair_up

            pair_up(gateway, *alike)
        if alike and alike[0].device.points.in_group[codes.COUNTER]:
            from setwatt.links.dnp3.sharing import count_energy

            count_energy(gateway, alike)


def _connect(gateway: "Gateway", channel: Channel, switchboards: "dict[str, Any]") -> None:
    name = channel.settings["name"]
    if not channel.settings["listen"]:
        from setwatt.links.dnp3.dialling import Dialler

        gateway.spawn(name, Dialler(channel).run)
        return
    from setwatt.links.dnp3.listening import Seat, Switchboard

    seat, port = Seat(channel), channel.status.address
    if port in switchboards:
        switchboards[port].seats.append(seat)
    else:
        switchboards[port] = Switchboard(seat)
        gateway.spawn(name + " listener", switchboards[port].answer_forever)
    gateway.spawn(name, seat.serve_forever)
