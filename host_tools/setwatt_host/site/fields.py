"""The kinds of value that a site file holds, shared by its sections."""

import ipaddress
import os
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, NoReturn, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from setwatt.settings import Line, Tls
from setwatt_host.names import check_host, check_name

# Says where the firmware will find a file: where it is now, or its place in a board's image.
Place = Callable[[Path], str]

MAX_MW = 100_000


class Section(BaseModel):
    """A table of the site file. A validator's ValueError names the cause and the mend."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def refuse(location: tuple[str | int, ...], why: str) -> NoReturn:
    """From a table's validator, so that the message has the key's own line."""
    raise ValidationError.from_exception_data(
        "site",
        [
            {
                "type": "value_error",
                "loc": location,
                "input": None,
                "ctx": {"error": ValueError(why)},
            }
        ],
    )


def thousandths(value: float) -> int:
    """MW to kW, Hz to mHz or seconds to ms, from the digits that the user typed."""
    return int((Decimal(str(value)) * 1000).to_integral_value())


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: object) -> Address:
    if not isinstance(text, str):
        raise ValueError('write it as "host:port", in quotes')
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+))(?::(\d{0,9}))?", text.strip())
    if not match:
        raise ValueError(f'{text!r} is not an address; write it as "host:port"')
    host = match[1] or match[2]
    if not match[3]:
        raise ValueError(f'{text!r} has no port; write it as "host:port"')
    if not 1 <= int(match[3]) <= 65535:
        raise ValueError(f"{match[3]} is not a port; use 1 to 65535")
    return Address(check_host(host.lower()), int(match[3]))


def _beside_site_file(text: object, info: ValidationInfo) -> Path:
    if not isinstance(text, str) or not text.strip():
        raise ValueError("write a path, in quotes")
    if any(character < " " for character in text):
        # TOML has already made a tab of the \t in "data\telemetry".
        raise ValueError(f"{text[:80]!r} is not a path; write it with forward slashes")
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / os.path.expanduser(text)


def _serial_port(port: object, info: ValidationInfo) -> Path | int:
    if isinstance(port, int) and not isinstance(port, bool):
        if port not in range(3):
            raise ValueError(f"a board has no UART {port}; use 0, 1 or 2")
        return port
    return _beside_site_file(port, info)


Name = Annotated[str, AfterValidator(check_name)]
HostAndPort = Annotated[Address, PlainValidator(parse_address)]
SitePath = Annotated[Path, PlainValidator(_beside_site_file)]
SerialPort = Annotated[Path | int, PlainValidator(_serial_port)]
Megawatts = Annotated[float, Field(ge=-MAX_MW, le=MAX_MW)]


class SerialKeys(Section):
    """The keys of any section that can use a serial line."""

    serial: SerialPort | None = None
    baud: Literal[300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    def serial_line(self) -> Line | None:
        """What `streams.open_serial` takes."""
        if self.serial is None:
            return None
        return {
            "serial": self.serial if isinstance(self.serial, int) else str(self.serial),
            "baud": self.baud,
            "parity": self.parity,
            "stop_bits": self.stop_bits,
        }


class TlsKeys(Section):
    """The keys of any section that can use TLS."""

    ca: SitePath | None = None
    cert: SitePath | None = None
    key: SitePath | None = None
    server_name: str | None = None
    allow_plaintext: bool = False

    @model_validator(mode="after")
    def _certificate_is_whole(self) -> Self:
        if (self.cert is None) != (self.key is None):
            raise ValueError("cert and key go together; give both, or neither")
        if self.cert and not self.ca:
            raise ValueError("ca is missing; give the certificate that signed the other end's")
        return self

    def tls_files(self, place: Place) -> Tls | None:
        """What `streams.connect` and `Stream.secure` take."""
        if self.ca is None:
            return None
        files: Tls = {"ca": place(self.ca), "server_name": self.server_name}
        if self.cert and self.key:
            files["cert"], files["key"] = place(self.cert), place(self.key)
        return files
