"""Keeps Ethernet or Wi-Fi up. Control never waits for it: the links retry by themselves."""

import asyncio

import machine
import network

from setwatt.platform.clock import wire_ms
from setwatt.platform.streams import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.gateway import Gateway
    from setwatt.settings import BoardSettings

_CHECK_EVERY_MS = 500
_JOIN_WITHIN_MS = 30_000
_SPI_HZ = 20_000_000


class Interface:
    def __init__(self, gateway: "Gateway", settings: "BoardSettings") -> None:
        self._settings = settings
        self._wifi = settings["wifi"]
        self._journal = gateway.journal
        self._hostname = gateway.id.replace("_", "-")
        self._device: "Any" = None
        self.status = gateway.add_link("wifi" if self._wifi else "ethernet", "no address")
        self._join()

    async def run(self) -> None:
        deadline_ms = wire_ms() + _JOIN_WITHIN_MS
        while True:
            await asyncio.sleep_ms(_CHECK_EVERY_MS)
            if self._device and self._device.isconnected():
                deadline_ms = wire_ms() + _JOIN_WITHIN_MS
                self.status.up = True
                self.status.address = self._device.ifconfig()[0]
                self._journal.clear("network_down")
                continue
            if self.status.up:
                self.status.up = False
                self.status.error("disconnects", "the link was lost")
            if wire_ms() > deadline_ms:
                deadline_ms = wire_ms() + _JOIN_WITHIN_MS
                self._raise_alarm()
                self._join()

    def _raise_alarm(self) -> None:
        mend = "wifi_ssid, wifi_password and the signal" if self._wifi else "the cable and switch"
        self._journal.alarm(
            "network_down", "", "no %s link or address; check %s" % (self.status.name, mend)
        )

    def _join(self) -> None:
        try:
            if not self._device:
                self._device = self._open()
            if self._wifi:
                self._device.disconnect()  # connect() raises while an earlier one still tries
                self._device.connect(self._wifi["ssid"], self._wifi["password"])
        except (OSError, RuntimeError, ValueError) as error:  # the drivers raise all three
            self.status.error("failed_starts", describe(error))

    def _open(self) -> "Any":
        network.hostname(self._hostname)
        pins = self._settings["ethernet"]
        device: "Any" = _w5500(pins) if pins else network.WLAN(network.STA_IF)
        device.active(True)
        if self._wifi:
            # A radio that sleeps between beacons would delay every setpoint.
            device.config(pm=network.WLAN.PM_NONE)
        if self._settings["fixed_address"]:
            device.ifconfig(tuple(self._settings["fixed_address"]))
        return device


def _w5500(numbers: "dict[str, int]") -> "Any":
    pins = {name: machine.Pin(number) for name, number in numbers.items()}
    spi = machine.SPI(1, baudrate=_SPI_HZ, sck=pins["sck"], mosi=pins["mosi"], miso=pins["miso"])
    # The stubs describe another port's LAN, which has no SPI.
    return network.LAN(  # type: ignore[call-arg]
        phy_type=network.PHY_W5500,
        phy_addr=1,
        spi=spi,
        cs=pins["cs"],
        int=pins["interrupt"],
        reset=pins.get("reset"),
    )
