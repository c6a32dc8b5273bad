"""A primary and a standby master, both opendnp3, at a running gateway."""

import socket

import pytest

from setwatt.dnp3 import codes
from setwatt.dnp3.frames import build_frame
from support.dnp3_masters import TIMEOUT_S, OpenDnp3, Py1815
from support.dnp3_site import EVENTS, Site
from support.dnp3_tshark import dissect, faults, split_frames
from support.processes import free_port, wait_until
from support.relay import Relay

POINTS = """
[dnp3.points.binary_input]
standby_in_command = { index = 9 }
[dnp3.points.analog_input]
regulation_delivered = { index = 20 }
[dnp3.points.counter]
energy_out = { index = 0 }
"""
BASEPOINT, REGULATION = 1, 3


@pytest.fixture
def site(tmp_path, runtime):
    with Site(tmp_path, runtime) as site:
        yield site


def events(master, group, index):
    values = master.ask(codes.READ, *EVENTS)
    return [each.value for each in values if (each.group, each.index) == (group, index)]


def regulate(site, master, mw):
    assert master.operate(REGULATION, mw, 3) == codes.SUCCESS
    wait_until(lambda: site.units[0].setpoint_mw == 100 + mw, "the setpoint")
    site.units[0].actual_mw = 100 + mw
    wait_until(lambda: master.ask(codes.READ, "1e0500 1414")[0][3:5] == (mw, codes.ONLINE))


def test_two_masters_on_one_port_fail_over_and_back_while_the_unit_regulates(site):
    site.start(f"{site.address_key()}{POINTS}[dnp3.standby]\nmaster = 2\ntakeover_seconds = 29")
    heard = []

    def master(address):
        relay = site.enter_context(Relay(site.port))
        heard.append(relay.answers)
        master = site.attach(OpenDnp3("connect", relay.port, master=address))
        master.ask(codes.DISABLE_UNSOLICITED, *EVENTS)
        return master

    primary, standby = master(1), master(2)
    assert primary.operate(BASEPOINT, 100.0, 3) == codes.SUCCESS
    regulate(site, primary, 2)
    assert standby.link_status_is_given()
    assert standby.operate(REGULATION, -9.0, 3) == codes.BLOCKED_OTHER_MASTER
    standby.ask(codes.FREEZE_CLEAR, "140006")
    assert standby.iin & codes.PARAMETER_ERROR
    regulate(site, primary, 3)
    assert events(primary, 32, 1)[-2:] == events(standby, 32, 1)[-2:] == [102_000, 103_000]
    wait_until(lambda: primary.ask(codes.READ, "140106")[0].value, "some energy")
    primary.ask(codes.FREEZE, "140006")
    (frozen,) = primary.ask(codes.READ, "150106")
    assert "link_down" not in site.gateway.output()

    primary.close()
    site.gateway.wait_for("link_down dnp3: ")
    regulate(site, standby, -4)
    site.gateway.wait_for("master_changed the standby master is in command")
    assert frozen.value and standby.ask(codes.READ, "150106") == [frozen]
    assert events(standby, 2, 9) == [True]

    primary = master(1)
    regulate(site, primary, 1)
    site.gateway.wait_for("master_changed the primary master is in command")
    assert standby.operate(REGULATION, -9.0, 3) == codes.BLOCKED_OTHER_MASTER
    changes = standby.ask(codes.READ, *EVENTS)
    assert [each[2:4] for each in changes if each.group == 2] == [
        (9, False)
    ]  # on control all along

    frames = [frame for answers in heard for frame in split_frames(bytes(answers))]
    assert len(frames) > 30 and faults(dissect(frames, site.folder)) == []


def test_masters_with_one_link_address_are_told_apart_by_where_they_call_from(site):
    site.start(
        site.address_key() + 'allow_from = ["127.0.0.1"]\nstandby.allow_from = ["127.0.0.2"]'
    )
    primary = site.attach(Py1815(site.port))
    with socket.create_connection(("127.0.0.1", site.port), TIMEOUT_S, ("127.0.0.2", 0)) as standby:
        standby.sendall(build_frame(0xC4, 1024, 1, bytes.fromhex("c0 c0 01 3c0106")))
        assert standby.recv(2) == b"\x05\x64"
        site.gateway.wait_for("link_up dnp3-standby: 127.0.0.2")
        assert primary.operate(0, 101.0, 3) == codes.SUCCESS
        assert "link_down" not in site.gateway.output()


def test_a_gateway_that_dials_keeps_both_hosts_connected(site):
    second = free_port()
    site.start(f'{site.address_key("connect")}[dnp3.standby]\nconnect = "127.0.0.1:{second}"')
    primary, standby = (site.attach(OpenDnp3("listen", port)) for port in (site.port, second))
    assert primary.operate(0, 101.0, 3) == codes.SUCCESS
    primary.close()
    site.gateway.wait_for("link_down dnp3: ")
    assert standby.operate(0, 102.0, 3) == codes.SUCCESS
    wait_until(lambda: site.units[0].setpoint_mw == 102, "the standby's setpoint")


def test_a_standby_that_never_calls_raises_an_alarm(site):
    site.start(f"{site.address_key()}confirm_timeout_seconds = 0.1\n[dnp3.standby]\nmaster = 2")
    site.gateway.wait_for(f"dnp3_standby_down: TCP on 127.0.0.1:{site.port}: the master is not")
