"""What a primary and its standby have in common: the command, the clock and the counters."""

from setwatt.gateway import Gateway
from setwatt.links.dnp3.channel import Channel
from setwatt.telemetry.record import Record


def pair_up(gateway: Gateway, primary: Channel, standby: Channel) -> None:
    from setwatt.dnp3.redundancy import Pair

    def announce(is_standby: bool) -> None:
        words = "the %s master is in command" % ("standby" if is_standby else "primary")
        gateway.journal.event("master_changed", "", words)
        for channel in (primary, standby):
            for each in channel.device.points.link_values.values():
                each.values["standby_in_command"] = int(is_standby)

    pair = Pair(primary.status, standby.status, standby.settings["takeover_ms"], announce)
    primary.device.controls.pair = standby.device.controls.pair = pair
    standby.device.timekeeper = primary.device.timekeeper


def count_energy(gateway: Gateway, channels: "list[Channel]") -> None:
    from setwatt.dnp3.counters import Counters

    settings, telemetry = channels[0].settings, gateway.telemetry
    masters = [channel.device.points for channel in channels]
    tag = "m" if settings["read_only"] else ""
    counters = Counters(tag, masters, settings["freeze_s"], telemetry.kept)
    for unit_id, fields in telemetry.unsealed_records():
        counters.add_record(unit_id, Record(*fields), is_old=True)
    telemetry.on_record.append(counters.add_record)
    for channel in channels:
        channel.device.counters = counters
