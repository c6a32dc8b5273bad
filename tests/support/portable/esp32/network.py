"""Stands in for `network`. The sockets are the host's, whatever the interface says."""

from support.portable.esp32.machine import log

STA_IF, PHY_W5500 = 0, 102


def hostname(name):
    log("hostname", name)


class _Interface:
    _address = ("192.0.2.7", "255.255.255.0", "192.0.2.1", "192.0.2.1")
    _active = False

    def active(self, state):
        self._active = state

    def ifconfig(self, fixed=None):
        if fixed:
            log("fixed address", *fixed)
            self._address = fixed
        return self._address


class LAN(_Interface):
    def __init__(self, *, phy_type, phy_addr, spi, cs, int, reset=None):
        assert phy_type == PHY_W5500
        log("w5500", cs, int, reset)

    def isconnected(self):
        return self._active


class WLAN(_Interface):
    PM_NONE = 0
    _joined = False

    def __init__(self, interface):
        assert interface == STA_IF

    def config(self, *, pm):
        log("wifi power saving", pm)

    def connect(self, ssid, password):
        log("wifi join", ssid, password)
        self._joined = self._active

    def isconnected(self):
        return self._joined
