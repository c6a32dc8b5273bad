"""The DNP3 link: a channel for the ISO's master, and perhaps one for a read-only master."""

from setwatt.links.dnp3.channel import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.points import Ordered
    from setwatt.gateway import Gateway


def start(gateway: "Gateway") -> None:
    ordered: "Ordered" = {}
    assert gateway.config["dnp3"]
    for settings in gateway.config["dnp3"]["masters"]:
        channel = Channel(gateway, settings, ordered)
        del settings["points"]  # the channel has built its own, and a board needs the memory
        gateway.after_cycle.append(channel.scan)
        if settings["listen"]:
            from setwatt.links.dnp3.listening import Switchboard

            switchboard = Switchboard(channel, settings)
            gateway.spawn(settings["name"] + " listener", switchboard.answer_forever)
            gateway.spawn(settings["name"], switchboard.serve_forever)
        else:
            from setwatt.links.dnp3.dialling import Dialler

            gateway.spawn(settings["name"], Dialler(channel, settings, gateway.journal).run)
