"""What a board does about a network chip that hangs, with stand-ins for the chip and the time."""

import importlib
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from setwatt.journal import Journal
from setwatt.link_status import LinkStatus
from setwatt_host.launch import ESP32_FOLDER
from support.portable import ManualClock

PINS = {"sck": 13, "mosi": 11, "miso": 12, "cs": 14, "interrupt": 10}
FIXED = ["10.1.2.3", "255.255.255.0", "10.1.2.1", "10.1.2.1"]


class Plant:
    """Stands in for the W5500 and the gateway. A restart clears a hang only if it `heals`."""

    id = "site-1"

    def __init__(self):
        self.journal = Journal(ManualClock())
        self.broker = LinkStatus("mqtt", "broker:8883")
        self.links = [self.broker, LinkStatus("console", "UART 0")]
        self.links[1].up = True
        self.following = self.hung = self.heals = self.rebooted = False
        self.units = [SimpleNamespace(explain=lambda: [self.following], value=lambda name: 0)]
        self.has_link, self.restarts, self.address = True, 0, None

    def add_link(self, name, address):
        self.links.append(LinkStatus(name, address))
        return self.links[-1]

    def stop(self, reboot):
        self.rebooted = reboot

    def active(self, on):
        if not on:
            self.restarts += 1
            self.address = None
            self.hung, self.has_link = self.hung and not self.heals, self.has_link or self.heals

    def isconnected(self):
        return self.has_link

    def ifconfig(self, fixed=None):
        self.address = fixed or self.address
        return self.address

    def pass_minutes(self, minutes):
        for _ in range(minutes * 120):
            self.broker.up = self.has_link and not self.hung
            self.interface.check()


@pytest.fixture
def plant(monkeypatch):
    plant, network = Plant(), mock.Mock()
    network.LAN.side_effect = [plant]  # it can be made only once
    monkeypatch.syspath_prepend(ESP32_FOLDER)
    with mock.patch.dict(sys.modules, machine=mock.Mock(), network=network):
        settings = {"wifi": None, "ethernet": PINS, "fixed_address": FIXED}
        interface = importlib.import_module("setwatt_board.interface")
        plant.interface = interface.Interface(plant, settings)
        yield plant


@pytest.mark.parametrize("claims_a_link", [False, True])
def test_a_hung_chip_is_restarted_and_keeps_its_address(plant, claims_a_link):
    plant.pass_minutes(60)
    assert plant.restarts == 0
    plant.hung, plant.heals, plant.has_link = True, True, claims_a_link
    plant.pass_minutes(60)
    assert plant.broker.up and plant.address == tuple(FIXED)
    assert (plant.restarts, plant.rebooted, plant.journal.active_alarms()) == (1, False, [])


def test_a_chip_that_no_restart_heals_restarts_the_board_once_no_unit_follows(plant):
    plant.pass_minutes(1)
    plant.hung, plant.has_link, plant.following = True, False, True  # on serial lines
    plant.pass_minutes(60)
    assert plant.restarts > 1 and not plant.rebooted
    assert [alarm.name for alarm in plant.journal.active_alarms()] == ["network_down"]
    plant.following = False
    plant.pass_minutes(1)
    assert plant.rebooted


def test_a_board_that_never_had_a_network_is_not_restarted_over_and_over(plant):
    plant.has_link = False
    plant.pass_minutes(120)
    assert not plant.rebooted
