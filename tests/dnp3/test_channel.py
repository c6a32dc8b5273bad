"""What the link takes from the rest of a real gateway, which is built here but not run."""

import asyncio
import socket

import pytest

from setwatt.dnp3 import codes
from setwatt.gateway import Gateway
from setwatt.links.dnp3.channel import Channel
from setwatt.platform import runtime
from setwatt.platform.clock import Clock
from setwatt.platform.streams import Stream
from setwatt_host.site.load import load_site
from support.dnp3_site import ADDRESSES
from support.portable.dnp3 import Bench, analog
from support.sites import unit_table, write_site


@pytest.fixture
def gateway(tmp_path):
    tables = f'[dnp3]\n{ADDRESSES}listen = "127.0.0.1:20000"\n' + unit_table(
        'tcp = "127.0.0.1:502"'
    )
    gateway = Gateway(load_site(write_site(tmp_path, tables)).compile(), Clock())
    gateway.units[0].observe({"actual": 100_000, "frequency": 60_000, "online": 1})
    gateway.units[0].step()
    return gateway


def ask(gateway, function, objects, tracer=None):
    channel, bench = Channel(gateway, gateway.config["dnp3"]["masters"][0], {}), Bench()
    channel.status.tracer = tracer
    channel.scan()
    ours, theirs = socket.socketpair()
    with theirs:
        ours.setblocking(False)
        theirs.sendall(bench.frames(bench.request(function, objects, sequence=0))[0])
        theirs.shutdown(socket.SHUT_WR)
        with pytest.raises(OSError, match="closed by the other end"):
            asyncio.run(channel.converse(Stream(runtime.socket_port(ours), "test")))
        return bench.response_in(theirs.recv(4096))


def test_a_technicians_hold_is_local_control_to_the_master(gateway):
    gateway.units[0].controller.hold()
    response = ask(gateway, codes.DIRECT_OPERATE, analog(0, 101_000))
    assert response.objects[-1] == codes.LOCAL and response.iin & codes.LOCAL_CONTROL
    assert gateway.units[0].value("setpoint") is None


def test_a_rolled_back_update_is_indicated_until_it_is_acknowledged(gateway):
    journal = gateway.journal
    journal.alarm("update_rolled_back", "", "it did not come up")
    journal.clear("update_rolled_back")
    assert ask(gateway, codes.DELAY_MEASURE, "").iin & codes.CONFIGURATION_CORRUPT
    journal.acknowledge(journal.alarms["update_rolled_back", ""])
    assert not ask(gateway, codes.DELAY_MEASURE, "").iin & codes.CONFIGURATION_CORRUPT


def test_a_tracer_sees_both_directions(gateway):
    lines = []
    ask(gateway, codes.DIRECT_OPERATE, analog(0, 101_000), lines.append)
    assert lines == [
        "<- 1 to 1024: DIRECT_OPERATE #0 g41v1 0=101000",
        "-> 1024 to 1: RESPONSE #0 [class-1 class-2 class-3 restart] g41v1 0=101000",
    ]


def flags(gateway, group, index):
    return ask(gateway, codes.READ, bytes((group, 1, 0, index, index))).objects[7]


def test_the_outputs_of_a_unit_that_does_not_answer_are_not_online(gateway):
    unit = gateway.units[0]
    unit.order("dnp3", {"assignment": 5000})
    assert flags(gateway, codes.ANALOG_OUTPUT, 2) == codes.ONLINE
    unit.observe({"actual": None})
    unit.step()
    assert flags(gateway, codes.ANALOG_OUTPUT, 2) == codes.COMMUNICATION_LOST


def test_the_regulation_delivered_is_the_output_less_a_known_basepoint(gateway):
    unit = gateway.units[0]
    assert unit.value("regulation_delivered") == 0
    unit.order("dnp3", {"setpoint": 101_000})
    assert unit.value("regulation_delivered") is None  # the basepoint is only assumed
    unit.order("dnp3", {"basepoint": 103_000})
    assert unit.value("regulation_delivered") == -3000
    unit.controller.hold()
    unit.step()
    assert unit.value("regulation_delivered") == 0
