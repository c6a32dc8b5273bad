"""The site file's [dnp3] table, for the ISO's master, with [dnp3.standby] and [dnp3.monitor]."""

import ipaddress
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from setwatt.dnp3 import codes
from setwatt.dnp3.transport import MAX_FRAGMENT_BYTES
from setwatt.settings import Dnp3Settings, MasterSettings
from setwatt_host.site.dnp3_points import PointListKeys, ServedUnit
from setwatt_host.site.fields import (
    Address,
    HostAndPort,
    Place,
    Section,
    SerialKeys,
    TlsKeys,
    refuse,
    thousandths,
)
from setwatt_host.words import counted

_WAYS = ("listen", "connect", "serial")
_TLS_KEYS = ("ca", "cert", "key")
_EVENTS_PER_UNIT = 100
_COMMANDS_PER_UNIT = 16
_CONFIRM_TIMEOUT_MS = 5000
_NETWORK_KEEPALIVE_MS = 30_000
_BITS_PER_FRAGMENT_BYTE = 14  # with the frames' headers and CRCs, and start, stop and parity bits


def _ip_address(host: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise ValueError(f"{host!r} is not an IP address; give one such as 192.0.2.7") from None


LinkAddress = Annotated[int, Field(ge=0, le=65519)]  # those above are reserved


class Variations(Section):
    """What a class poll, an unsolicited response or a read of variation 0 gets."""

    binary_input: int = Field(default=2, ge=1, le=2)
    binary_event: int = Field(default=2, ge=1, le=3)
    analog_input: int = Field(default=1, ge=1, le=6)
    analog_event: int = Field(default=3, ge=1, le=8)
    analog_output: int = Field(default=1, ge=1, le=4)
    counter: Literal[1, 2, 5, 6] = 1
    frozen_counter: Literal[1, 2, 5, 6, 9, 10] = 1
    counter_event: Literal[1, 2, 5, 6] = 1
    frozen_counter_event: Literal[1, 2, 5, 6] = 5

    def largest_integers(self) -> dict[str, int]:
        inputs_are_short = {self.analog_input, self.analog_event} & {2, 4}
        return {
            "analog_input": 0x7FFF if inputs_are_short else 0x7FFF_FFFF,
            "analog_output": 0x7FFF if self.analog_output == 2 else 0x7FFF_FFFF,
        }

    def by_group(self) -> list[list[int]]:
        return [
            [codes.BINARY_INPUT, self.binary_input],
            [codes.BINARY_EVENT, self.binary_event],
            [codes.BINARY_OUTPUT, 2],
            [codes.COUNTER, self.counter],
            [codes.FROZEN_COUNTER, self.frozen_counter],
            [codes.COUNTER_EVENT, self.counter_event],
            [codes.FROZEN_EVENT, self.frozen_counter_event],
            [codes.ANALOG_INPUT, self.analog_input],
            [codes.ANALOG_EVENT, self.analog_event],
            [codes.ANALOG_OUTPUT, self.analog_output],
        ]


class WayIn(SerialKeys, TlsKeys):
    """The keys that say where a master is."""

    listen: HostAndPort | None = None
    connect: HostAndPort | None = None
    allow_from: list[Annotated[str, AfterValidator(_ip_address)]] = Field(default_factory=list)

    @field_validator("listen")
    @classmethod
    def _needs_no_dns(cls, listen: Address) -> Address:
        return Address(_ip_address(listen.host), listen.port)


class StandbySection(WayIn):
    """Whatever it does not give is as for the primary."""

    master: LinkAddress | None = None
    takeover_seconds: float | None = Field(None, ge=0, le=3600)

    @model_validator(mode="before")
    @classmethod
    def _shares_the_rest(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key in Dnp3Section.model_fields and key not in cls.model_fields:
                refuse((key,), "the standby has the primary's; give it under [dnp3] alone")
        return table


class MasterSection(WayIn, PointListKeys):
    """The keys that the ISO's master and the monitor both have."""

    address: LinkAddress
    master: LinkAddress
    unsolicited: Literal["on_request", "announce", "off"] = "on_request"
    confirm_timeout_seconds: float | None = Field(None, ge=0.1, le=600)
    keepalive_seconds: float | None = Field(None, ge=0, le=3600)
    fragment_bytes: int = Field(MAX_FRAGMENT_BYTES, ge=249, le=MAX_FRAGMENT_BYTES)
    event_buffer: int | None = Field(None, ge=1, le=10_000)
    freeze_minutes: Literal[1, 5, 10, 15, 30, 60] | None = None
    variations: Variations = Variations()

    @model_validator(mode="after")
    def _is_reachable_and_safe(self) -> Self:
        self.check_way_in()
        return self

    def check_way_in(self) -> None:
        ways = [way for way in _WAYS if getattr(self, way) is not None]
        if not ways:
            raise ValueError("say where the master is: give listen, connect or serial")
        if len(ways) > 1:
            raise ValueError(f"{' and '.join(ways)} are given; keep one")
        if self.address == self.master:
            raise ValueError(f"address and master are both {self.master}; give each its own")
        if self.allow_from and not self.listen:
            raise ValueError("allow_from is for callers; remove it, or give listen")
        if self.server_name and not (self.connect and self.ca):
            raise ValueError("server_name is checked only when dialling out by TLS; remove it")
        network = self.listen or self.connect
        if self.ca and not network:
            raise ValueError("a serial line has no TLS; remove ca, cert and key")
        if self.ca and not self.cert:
            raise ValueError("TLS needs a certificate on both sides; give cert and key")
        if network and not (self.ca or network.is_loopback or self.allow_plaintext):
            raise ValueError(
                f"DNP3 on {network} would be in plaintext beyond this machine; "
                "give ca, cert and key, or set allow_plaintext = true"
            )

    def _confirm_timeout_ms(self) -> int:
        if self.confirm_timeout_seconds:
            return thousandths(self.confirm_timeout_seconds)
        if self.serial is None:
            return _CONFIRM_TIMEOUT_MS
        sending_ms = 1000 * self.fragment_bytes * _BITS_PER_FRAGMENT_BYTE // self.baud
        return _CONFIRM_TIMEOUT_MS + sending_ms

    def _keepalive_ms(self) -> int:
        if self.keepalive_seconds is not None:
            return thousandths(self.keepalive_seconds)
        # To speak unasked on a shared serial line is to collide with other outstations.
        return _NETWORK_KEEPALIVE_MS if self.serial is None else 0

    def _description(self) -> str:
        if network := self.listen or self.connect:
            return f"{'TLS' if self.ca else 'TCP'} {'on' if self.listen else 'to'} {network}"
        return f"UART {self.serial}" if isinstance(self.serial, int) else str(self.serial)

    def read_only_settings(self, place: Place, units: list[ServedUnit]) -> MasterSettings:
        return {
            "name": "dnp3-monitor",
            "read_only": True,
            "time_sync": "never",
            "select_timeout_ms": 0,
            "max_commands": 0,
            "takeover_ms": 0,
            "freeze_s": 60 * (self.freeze_minutes or 0),
            "description": self._description(),
            "listen": list(self.listen) if self.listen else None,
            "connect": list(self.connect) if self.connect else None,
            "serial": self.serial_line(),
            "tls": self.tls_files(place),
            "allow_from": self.allow_from,
            "address": self.address,
            "master": self.master,
            "unsolicited": self.unsolicited,
            "confirm_timeout_ms": self._confirm_timeout_ms(),
            "keepalive_ms": self._keepalive_ms(),
            "fragment_bytes": self.fragment_bytes,
            "event_buffer": self.event_buffer or _EVENTS_PER_UNIT * len(units),
            "variations": self.variations.by_group(),
            "points": self.point_rows(units),
        }


class Dnp3Section(MasterSection):
    select_timeout_seconds: float = Field(5, ge=0.1, le=600)
    time_sync: Literal["if_unset", "always", "never"] = "if_unset"
    standby: StandbySection | None = None
    monitor: MasterSection | None = None

    def as_standby(self) -> Self | None:
        """This table, with the standby's keys in place of its own."""
        if self.standby is None:
            return None
        given = self.standby.model_fields_set - {"takeover_seconds"}
        keys = {key: getattr(self.standby, key) for key in given}
        unsuited: list[str] = [*_WAYS] if given & {*_WAYS} else []
        unsuited += ["server_name"] if given & {"listen", "serial"} else []
        unsuited += _TLS_KEYS if given & {"serial", "ca"} else []
        cleared: dict[str, object] = dict.fromkeys(unsuited)
        if given & {"connect", "serial"}:
            cleared["allow_from"] = []
        return self.model_copy(update=cleared | keys)

    @model_validator(mode="after")
    def _standby_is_told_apart(self) -> Self:
        standby = self.as_standby()
        if standby is None:
            return self
        try:
            standby.check_way_in()
        except ValueError as error:
            refuse(("standby",), str(error))
        if any(getattr(self, way) != getattr(standby, way) for way in _WAYS):
            return self
        if not self.listen:
            way = "connect" if self.connect else "serial"
            refuse(("standby",), f"the standby needs a {way} of its own; give it one")
        if any(getattr(self, key) != getattr(standby, key) for key in _TLS_KEYS):
            refuse(
                ("standby",),
                "one port has one set of certificates; remove the standby's ca, cert and key, or "
                "give it a listen of its own",
            )
        ours, theirs = set(self.allow_from), set(standby.allow_from)
        if self.master == standby.master and (ours & theirs or not (ours and theirs)):
            refuse(
                ("standby",),
                "the standby cannot be told from the primary; give it its own master or listen, or "
                "give each an allow_from that the other does not share",
            )
        return self

    @model_validator(mode="after")
    def _masters_are_apart(self) -> Self:
        monitor = self.monitor
        if monitor is None:
            return self
        for iso in filter(None, (self, self.as_standby())):
            if not iso.connect and (iso.listen, iso.serial) == (monitor.listen, monitor.serial):
                raise ValueError("the monitor is on the ISO's port; give it one of its own")
            if iso.listen and iso.ca and iso.ca == monitor.ca and not iso.allow_from:
                raise ValueError(
                    "both masters have the same ca, so the monitor's certificate would open the "
                    "ISO's port; give each its own ca, or list the ISO's addresses in allow_from"
                )
        return self

    def _point_lists(self) -> Iterator[tuple[str, MasterSection]]:
        yield "dnp3", self
        if self.monitor:
            yield "dnp3.monitor", self.monitor

    def check_points(self, units: list[ServedUnit]) -> None:
        """Raises ValueError if a point list, or the standby, does not suit these units."""
        for name, master in self._point_lists():
            try:
                rows = master.point_rows(units)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            if master.freeze_minutes and all(row[0] != codes.COUNTER for row in rows):
                refuse(
                    (*name.split("."), "freeze_minutes"),
                    f"freeze_minutes is for counters; remove it, or add energy_out = "
                    f"{{ index = 0 }} to [{name}.points.counter]",
                )
        timeout_s = min(unit.signal_timeout_seconds for unit in units)
        if self.standby and (self.standby.takeover_seconds or 0) >= timeout_s:
            refuse(
                ("dnp3", "standby", "takeover_seconds"),
                "a unit would lose its signal before the standby could take over; "
                f"make takeover_seconds less than its signal_timeout_seconds, {timeout_s:g}",
            )

    def warnings(self, units: list[ServedUnit]) -> Iterator[str]:
        for name, master in self._point_lists():
            misfits = list(master.misfits(units, master.variations.largest_integers()))
            if misfits:
                others = f" So it is with {counted(len(misfits) - 1, 'more point')}."
                yield f"{name}: in integers, {misfits[0]}.{others if misfits[1:] else ''}"

    def _commanding_settings(self, place: Place, units: list[ServedUnit]) -> MasterSettings:
        return self.read_only_settings(place, units) | {
            "name": "dnp3",
            "read_only": False,
            "time_sync": self.time_sync,
            "select_timeout_ms": thousandths(self.select_timeout_seconds),
            "max_commands": _COMMANDS_PER_UNIT * len(units),
        }

    def compile(self, place: Place, units: list[ServedUnit]) -> Dnp3Settings:
        masters = [self._commanding_settings(place, units)]
        if self.standby and (standby := self.as_standby()):
            takeover_s = self.standby.takeover_seconds
            if takeover_s is None:
                takeover_s = min(unit.signal_timeout_seconds for unit in units) / 3
            masters.append(standby._commanding_settings(place, units))
            masters[-1]["name"] = "dnp3-standby"
            masters[-1]["takeover_ms"] = thousandths(takeover_s)
        if self.monitor:
            masters.append(self.monitor.read_only_settings(place, units))
        return {"masters": masters}
