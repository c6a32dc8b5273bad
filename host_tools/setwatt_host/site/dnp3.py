"""The site file's [dnp3] table, for the ISO's master, and [dnp3.monitor], for a read-only one."""

import ipaddress
from typing import Annotated, Literal, Self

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
    thousandths,
)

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

    def by_group(self) -> list[list[int]]:
        return [
            [codes.BINARY_INPUT, self.binary_input],
            [codes.BINARY_EVENT, self.binary_event],
            [codes.BINARY_OUTPUT, 2],
            [codes.ANALOG_INPUT, self.analog_input],
            [codes.ANALOG_EVENT, self.analog_event],
            [codes.ANALOG_OUTPUT, self.analog_output],
        ]


class MasterSection(SerialKeys, TlsKeys, PointListKeys):
    """The keys that both masters have."""

    listen: HostAndPort | None = None
    connect: HostAndPort | None = None
    allow_from: list[Annotated[str, AfterValidator(_ip_address)]] = Field(default_factory=list)
    address: LinkAddress
    master: LinkAddress
    unsolicited: Literal["on_request", "announce", "off"] = "on_request"
    confirm_timeout_seconds: float | None = Field(None, ge=0.1, le=600)
    keepalive_seconds: float | None = Field(None, ge=0, le=3600)
    fragment_bytes: int = Field(MAX_FRAGMENT_BYTES, ge=249, le=MAX_FRAGMENT_BYTES)
    event_buffer: int | None = Field(None, ge=1, le=10_000)
    variations: Variations = Variations()

    @field_validator("listen")
    @classmethod
    def _needs_no_dns(cls, listen: Address) -> Address:
        return Address(_ip_address(listen.host), listen.port)

    @model_validator(mode="after")
    def _has_one_way_in(self) -> Self:
        ways = [way for way in ("listen", "connect", "serial") if getattr(self, way) is not None]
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
        return self

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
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
        return self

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
    monitor: MasterSection | None = None

    @model_validator(mode="after")
    def _masters_are_apart(self) -> Self:
        monitor = self.monitor
        if monitor is None:
            return self
        if not self.connect and (self.listen, self.serial) == (monitor.listen, monitor.serial):
            raise ValueError("the monitor is on the ISO's port; give it one of its own")
        if self.listen and self.ca and self.ca == monitor.ca and not self.allow_from:
            raise ValueError(
                "both masters have the same ca, so the monitor's certificate would open the ISO's "
                "port; give each its own ca, or list the ISO's addresses in allow_from"
            )
        return self

    def check_points(self, units: list[ServedUnit]) -> None:
        """Raises ValueError if a point list does not suit these units."""
        for name, master in (("dnp3", self), ("dnp3.monitor", self.monitor)):
            try:
                if master:
                    master.point_rows(units)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None

    def compile(self, place: Place, units: list[ServedUnit]) -> Dnp3Settings:
        in_control = self.read_only_settings(place, units)
        in_control |= {
            "name": "dnp3",
            "read_only": False,
            "time_sync": self.time_sync,
            "select_timeout_ms": thousandths(self.select_timeout_seconds),
            "max_commands": _COMMANDS_PER_UNIT * len(units),
        }
        masters = [in_control]
        if self.monitor:
            masters.append(self.monitor.read_only_settings(place, units))
        return {"masters": masters}
