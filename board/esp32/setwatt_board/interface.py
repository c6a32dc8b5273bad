"""Keeps Ethernet or Wi-Fi up. Control never waits for it: the links retry by themselves."""

import asyncio

import machine
import network

from setwatt.platform.streams import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.gateway import Gateway
    from setwatt.settings import BoardSettings

_CHECK_EVERY_MS = 500
_JOIN_WITHIN_MS = 30_000
# A chip that hangs may still claim a link, so it is also judged by the connections through it.
_RESTART_EVERY_MS = 300_000
_REBOOT_AFTER_MS = 3 * _RESTART_EVERY_MS
_SPI_HZ = 20_000_000


class Interface:
    def __init__(self, gateway: "Gateway", settings: "BoardSettings") -> None:
        self._settings = settings
        self._wifi = settings["wifi"]
        self._gateway = gateway
        self._journal = gateway.journal
        self._hostname = gateway.id.replace("_", "-")
        self._device: "Any" = None
        self._has_worked = False
        self._dead_ms = 0
        self.status = gateway.add_link("wifi" if self._wifi else "ethernet", "no address")
        self._join()

    async def run(self) -> None:
        while True:
            await asyncio.sleep_ms(_CHECK_EVERY_MS)
            self.check()

    def check(self) -> None:
        self._note_link(bool(self._device and self._device.isconnected()))
        if self.status.up and self._carries_traffic():
            self._has_worked, self._dead_ms = True, 0
            return
        self._dead_ms += _CHECK_EVERY_MS
        if self._dead_ms % _JOIN_WITHIN_MS:
            return
        if not self.status.up:
            self._raise_alarm()
        if self._dead_ms >= _REBOOT_AFTER_MS and self._may_reboot():
            self._journal.event("network_reboot", "", "restarting the interface did not help")
            self._gateway.stop(reboot=True)
        elif not self.status.up or self._dead_ms % _RESTART_EVERY_MS == 0:
            self._join()
        if self._dead_ms > _REBOOT_AFTER_MS + _RESTART_EVERY_MS:
            self._dead_ms -= _RESTART_EVERY_MS

    def _note_link(self, is_up: bool) -> None:
        if is_up and not self.status.up:
            self._journal.clear("network_down")
            self.status.address = self._device.ifconfig()[0]
        elif self.status.up and not is_up:
            self.status.error("disconnects", "the link was lost")
            self._dead_ms = 0
        self.status.up = is_up

    def _carries_traffic(self) -> bool:
        """Whether any connection over the network is up, if the site has one."""
        has_none = True
        for link in self._gateway.links:
            if ":" in link.address:
                if link.up:
                    return True
                has_none = False
        return has_none

    def _may_reboot(self) -> bool:
        """Once for each outage, and never at the cost of a unit that serial lines keep going."""
        return self._has_worked and not any(
            unit.explain()[0] or unit.value("local_hold") for unit in self._gateway.units
        )

    def _raise_alarm(self) -> None:
        mend = "wifi_ssid, wifi_password and the signal" if self._wifi else "the cable and switch"
        self._journal.alarm(
            "network_down", "", "no %s link or address; check %s" % (self.status.name, mend)
        )

    def _join(self) -> None:
        try:
            if self._device:
                self.status.count("restarts")
                self._device.active(False)  # a LAN can be made only once
            else:
                network.hostname(self._hostname)
                pins = self._settings["ethernet"]
                self._device = _w5500(pins) if pins else network.WLAN(network.STA_IF)
            self._start(self._device)
        except (OSError, RuntimeError, ValueError) as error:  # the drivers raise all three
            self.status.error("failed_starts", describe(error))

    def _start(self, device: "Any") -> None:
        device.active(True)
        if self._settings["fixed_address"]:
            device.ifconfig(tuple(self._settings["fixed_address"]))
        if self._wifi:
            # A radio that sleeps between beacons would delay every setpoint.
            device.config(pm=network.WLAN.PM_NONE)
            device.connect(self._wifi["ssid"], self._wifi["password"])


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
