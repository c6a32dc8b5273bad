"""The site file's [board] table. What it leaves out comes from the model's pin profile."""

import tomllib
from ipaddress import IPv4Address, IPv4Interface
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from setwatt.settings import BoardSettings
from setwatt_host.launch import ESP32_FOLDER
from setwatt_host.site.fields import Address, Section, parse_address

DEFAULT_MODEL = "esp32-s3-devkitc-1"
_NTP_PORT = 123
_FREE_PINS = "1, 2, 4 to 18, 21, 38 to 42, 47 or 48"
_TAKEN_PINS = {
    "sets the boot mode": (0, 3, 45, 46),
    "is the USB port": (19, 20),
    "belongs to the flash and the PSRAM": range(26, 38),
    "is UART 0": (43, 44),
}


def _free_pin(pin: int) -> int:
    if pin not in range(49) or pin in range(22, 26):
        raise ValueError(f"an ESP32-S3 has no GPIO{pin}; use {_FREE_PINS}")
    for use, pins in _TAKEN_PINS.items():
        if pin in pins:
            raise ValueError(f"GPIO{pin} {use}; use {_FREE_PINS}")
    return pin


def _known_model(model: str) -> str:
    models = sorted(path.stem for path in (ESP32_FOLDER / "profiles").glob("*.toml"))
    if model not in models:
        raise ValueError(f"{model!r} is not a known board; use {' or '.join(models)}")
    return model


def _interface(text: object) -> IPv4Interface:
    try:
        if isinstance(text, str) and "/" in text:
            return IPv4Interface(text.strip())
    except ValueError:
        pass
    raise ValueError('write an IPv4 address with its prefix length, such as "10.0.0.5/24"')


def _ip_address(text: object) -> IPv4Address:
    try:
        return IPv4Address(str(text).strip())
    except ValueError:
        raise ValueError('write an IPv4 address, such as "10.0.0.1"') from None


def _time_server(text: object) -> Address:
    has_no_port = isinstance(text, str) and ":" not in text
    return parse_address(f"{str(text).strip()}:{_NTP_PORT}" if has_no_port else text)


Pin = Annotated[int, AfterValidator(_free_pin)]
IpAddress = Annotated[IPv4Address, PlainValidator(_ip_address)]


class UartPins(Section):
    tx: Pin
    rx: Pin
    direction: Pin | None = None


class EthernetPins(Section):
    """A W5500 on SPI."""

    sck: Pin
    mosi: Pin
    miso: Pin
    cs: Pin
    interrupt: Pin
    reset: Pin | None = None


class BoardSection(Section):
    model: Annotated[str, AfterValidator(_known_model)] = DEFAULT_MODEL
    flash_mb: Literal[8, 16, 32] | None = None
    led: Pin | None = None
    uart1: UartPins | None = None
    uart2: UartPins | None = None
    ethernet: EthernetPins | None = None
    wifi_ssid: str | None = Field(default=None, min_length=1, max_length=32)
    wifi_password: str | None = Field(default=None, min_length=8, max_length=63, repr=False)
    address: Annotated[IPv4Interface, PlainValidator(_interface)] | None = None
    router: IpAddress | None = None
    dns: IpAddress | None = None
    ntp: Annotated[Address, PlainValidator(_time_server)] | None = None
    watchdog_seconds: int = Field(default=20, ge=5, le=120)

    @model_validator(mode="after")
    def _network_is_whole(self) -> Self:
        if self.wifi_password and not self.wifi_ssid:
            raise ValueError("wifi_password needs a wifi_ssid; add one")
        if (self.router or self.dns) and not self.address:
            raise ValueError(
                "router and dns go with a fixed address; add one, or leave all to DHCP"
            )
        if self.address and self.router and self.router not in self.address.network:
            raise ValueError(
                f"the router {self.router} is outside {self.address.network}; check both"
            )
        return self

    @model_validator(mode="after")
    def _no_pin_has_two_uses(self) -> Self:
        hardware = self.hardware()
        uses = {hardware["led"]: "led"}
        for part in ("ethernet", "uart1", "uart2"):
            for signal, pin in hardware.get(part, {}).items():
                if uses.setdefault(pin, f"{part}.{signal}") != f"{part}.{signal}":
                    raise ValueError(f"GPIO{pin} is both {uses[pin]} and {part}.{signal}; move one")
        return self

    def hardware(self) -> dict[str, Any]:
        """The model's profile, with this table's changes."""
        profile = tomllib.loads((ESP32_FOLDER / "profiles" / f"{self.model}.toml").read_text())
        changeable = {"flash_mb", "led", "uart1", "uart2", "ethernet"}
        return profile | self.model_dump(include=changeable, exclude_none=True)

    def compile(self) -> BoardSettings:
        hardware = self.hardware()
        wifi = {"ssid": self.wifi_ssid, "password": self.wifi_password}
        return {
            "model": self.model,
            "led": hardware["led"],
            "wifi": wifi if self.wifi_ssid else None,
            "ethernet": None if self.wifi_ssid else hardware.get("ethernet"),
            "fixed_address": self._fixed_address(),
            "ntp": self.ntp,
            "watchdog_ms": self.watchdog_seconds * 1000,
        }

    def _fixed_address(self) -> list[str] | None:
        """What MicroPython's `ifconfig` takes."""
        if not self.address:
            return None
        # ESP-IDF refuses 0.0.0.0 as a DNS server, and the interface would then never come up.
        dns = self.dns or self.router or self.address.ip
        parts = (self.address.ip, self.address.netmask, self.router or "0.0.0.0", dns)
        return [str(part) for part in parts]
