"""Who may hold the connection, dialling out, and the second master."""

import os
import socket
import ssl
import time
from contextlib import suppress

import pytest
from py1815.master.tls import TlsSettings

from setwatt.dnp3 import codes
from setwatt.dnp3.frames import build_frame
from setwatt.links.dnp3.listening import MAX_WAITING_CALLERS
from setwatt_host.launch import firmware_command
from setwatt_host.site.load import load_site
from support.certificates import Authority
from support.commands import setwatt
from support.dnp3_masters import TIMEOUT_S, OpenDnp3, Py1815
from support.dnp3_site import EVENTS, Site
from support.portable.dnp3 import analog
from support.processes import free_port, pty_pair, wait_until

REQUEST_STATUS, LINK_STATUS = build_frame(0xC9, 1024, 1), build_frame(0x0B, 1, 1024)
KEEP_ALIVE = build_frame(0x49, 1, 1024)


@pytest.fixture
def site(tmp_path, runtime):
    with Site(tmp_path, runtime) as site:
        yield site


def call(site, source="127.0.0.1"):
    address = ("127.0.0.1", site.port)
    return site.enter_context(socket.create_connection(address, TIMEOUT_S, (source, 0)))


def is_served(caller):
    caller.sendall(REQUEST_STATUS)
    return caller.recv(10) == LINK_STATUS


def until_closed(caller):
    received = b""
    with suppress(ConnectionError, ssl.SSLError):
        while data := caller.recv(100):
            received += data
    return received


def test_a_restarted_master_replaces_its_old_socket_but_strangers_do_not(site):
    site.start(site.address_key())
    old = call(site)
    assert is_served(old)

    idlers = [call(site) for _ in range(MAX_WAITING_CALLERS + 1)]
    assert until_closed(idlers[0]) == b""
    idlers[-1].sendall(build_frame(0xC9, 1024, 2) * 60)
    assert until_closed(idlers[-1]) == b""
    assert is_served(old)

    old.sendall(build_frame(0xC4, 1024, 1, bytes(range(1, 100)))[:12])
    assert site.attach(Py1815(site.port)).ask(codes.READ, "1e0006")
    assert until_closed(old) == b""


def test_a_socket_that_answers_no_keep_alive_is_closed(site):
    site.start(site.address_key() + "keepalive_seconds = 0.1\nconfirm_timeout_seconds = 0.2")
    assert until_closed(call(site)) == KEEP_ALIVE
    assert call(site).recv(10) == KEEP_ALIVE


@pytest.mark.parametrize("runtime", ["micropython"])
def test_both_masters_answer_keep_alives(site):
    site.start(site.address_key() + "keepalive_seconds = 0.02\nconfirm_timeout_seconds = 5")
    master = site.attach(Py1815(site.port))
    wait_until(lambda: master.frames_received().count(KEEP_ALIVE) > 2)
    master.close()
    master = site.attach(OpenDnp3("connect", site.port))
    time.sleep(5.1)  # long enough for an unanswered keep-alive to end the connection
    assert master.link_status_is_given()
    assert site.gateway.output().count("link_up dnp3") == 2


def test_only_listed_addresses_may_call(site):
    site.start(site.address_key() + 'allow_from = ["127.0.0.2"]')
    assert until_closed(call(site)) == b""
    assert is_served(call(site, "127.0.0.2"))


def test_a_caller_that_fails_tls_is_not_served_and_displaces_nobody(site):
    site.start(site.address_key() + site.tls_keys())
    stranger = Authority(site.folder / "stranger").issue("stranger")
    expired = site.authority.issue("expired", days=-1)

    def assert_all_are_refused():
        for identity in (stranger, expired, ()):
            context = TlsSettings(*map(str, (site.authority.ca, *identity))).context()
            with (
                suppress(ssl.SSLError, ConnectionError),
                context.wrap_socket(call(site), server_hostname="localhost") as caller,
            ):
                assert not is_served(caller)
        plain = call(site)
        plain.sendall(REQUEST_STATUS)
        with suppress(OSError):  # it may have been cut off already
            plain.shutdown(socket.SHUT_WR)
        assert LINK_STATUS not in until_closed(plain)

    assert_all_are_refused()
    master = site.attach(Py1815(site.port, site.master_tls()))
    assert_all_are_refused()
    assert master.operate(0, 101.0, 3) == codes.SUCCESS
    assert "link_down dnp3" not in site.gateway.output()


@pytest.mark.parametrize("secure", [False, True], ids=["tcp", "tls"])
def test_the_gateway_dials_until_the_master_answers_and_again_after_a_drop(site, secure):
    site.start(site.address_key("connect") + (site.tls_keys() if secure else ""))
    for round_, mw in enumerate((101, 102), 1):
        site.gateway.wait_for("alarm dnp3_down: ", count=round_)
        master = site.attach(OpenDnp3("listen", site.port, site.master_tls() if secure else None))
        assert master.operate(0, mw, 3) == codes.SUCCESS
        wait_until(lambda mw=mw: site.units[0].setpoint_mw == mw, "the setpoint")
        site.gateway.wait_for("alarm_cleared dnp3_down", count=round_)
        master.close()


def test_dialling_out_checks_the_masters_name(site):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*site.authority.issue("master"))
    with socket.create_server(("127.0.0.1", site.port)) as server:
        site.start(site.address_key("connect") + site.tls_keys() + 'server_name = "iso.example"')
        server.settimeout(TIMEOUT_S)
        with pytest.raises((ssl.SSLError, ConnectionError)):
            context.wrap_socket(server.accept()[0], server_side=True)
        site.gateway.wait_for("certificate verify failed")


def test_a_serial_port_that_comes_late_raises_an_alarm_and_is_then_served(site):
    site.start(f'serial = "{site.folder}/tty-a"')
    site.gateway.wait_for("tty-a: no such file or device; check the cable and the port")
    _, theirs = pty_pair(site.processes, site.folder)
    with theirs.open("r+b", buffering=0) as line:

        def heard():
            line.write(b"\x00\x05\x64\xff" + REQUEST_STATUS)
            return "alarm_cleared dnp3_down" in site.gateway.output()

        wait_until(heard, "the port to be opened")
        assert line.read(10) == LINK_STATUS


def test_opendnp3_is_served_amid_noise_and_commands_for_another_outstation(site):
    ours, theirs = pty_pair(site.processes, site.folder)
    site.start(f'serial = "{ours}"')
    master = site.attach(OpenDnp3("serial", theirs))
    for_another = build_frame(0xC4, 1025, 1, b"\xc0\xc0\x05" + analog(0, 150_000))
    cut_short = build_frame(0xC4, 1024, 1, b"\xc0\xc0\x05" + analog(0, 150_000))[:-3]
    line = os.open(theirs, os.O_WRONLY | os.O_NOCTTY)
    site.callback(os.close, line)
    for kw, noise in enumerate((b"\x00\x05\x64\xff", cut_short, for_another), 101_000):
        assert master.operate(0, kw, 1) == codes.SUCCESS
        os.write(line, noise)
        assert master.ask(codes.READ, "280100 0000")[0].value == kw


def test_a_port_in_use_gets_one_clear_message(site):
    site.start(site.address_key()).gateway.stop()
    with socket.create_server(("127.0.0.1", site.port)):
        command, environment = firmware_command(load_site(site.path).compile(), site.runtime)
        gateway = site.processes.start("gateway", command, env=environment)
        assert gateway.wait(TIMEOUT_S) == 2
    assert f"cannot listen on 127.0.0.1:{site.port}: the address is in use" in gateway.output()
    assert "Traceback" not in gateway.output()


def test_the_monitor_has_its_own_points_and_events_and_can_change_nothing(site):
    port = free_port()
    site.start(
        f"""{site.address_key()}time_sync = "always"
        [dnp3.monitor]
        listen = "127.0.0.1:{port}"
        address = 1024
        master = 2
        [dnp3.monitor.points.analog_input]
        setpoint = {{ index = 20, scale = 0.1 }}
        """
    )
    iso, monitor = site.attach(Py1815(site.port)), site.attach(Py1815(port, master=2))
    iso.operate(0, 101.5, 3)
    assert monitor.operate(0, 105.0, 3) == codes.NOT_AUTHORIZED
    assert monitor.operate(0, False, select=True) == codes.NOT_AUTHORIZED
    for master, index, value in ((iso, 1, 101_500), (monitor, 20, 1015)):
        events = [event for event in master.ask(codes.READ, *EVENTS) if event.group == 32]
        assert [event.value for event in events if event.index == index] == [value]
    assert monitor.ask(codes.READ, "280300 0000")[0].value == 101.5

    tomorrow_ms = int(time.time() * 1000) + 86_400_000
    for master, expected_ms in ((monitor, tomorrow_ms - 86_400_000), (iso, tomorrow_ms)):
        master.station.write_time(tomorrow_ms)
        assert abs(master.ask(codes.READ, "320107 01")[0].value - expected_ms) < 60_000
    site.gateway.wait_for("clock_set by the DNP3 master")


def test_a_link_check_from_a_second_caller_is_answered_and_displaces_nobody(site):
    site.start(site.address_key())
    primary = site.attach(Py1815(site.port))
    standby = call(site)
    assert is_served(standby) and is_served(standby)
    assert primary.operate(0, 101.0, 3) == codes.SUCCESS
    assert "link_down dnp3" not in site.gateway.output()


def test_a_caller_that_is_refused_while_the_link_is_down_raises_an_alarm_that_says_why(site):
    site.start(site.address_key() + 'allow_from = ["127.0.0.2"]\nconfirm_timeout_seconds = 0.1')
    assert until_closed(call(site)) == b""
    site.gateway.wait_for("127.0.0.1: its address is not in allow_from; add it")
    assert is_served(call(site, "127.0.0.2"))
    site.gateway.wait_for("alarm_cleared dnp3_down")


@pytest.mark.parametrize(
    ("heard", "advice"),
    [
        (build_frame(0xC9, 10, 3), "master 3 called address 10, but the site file has master = 1"),
        (REQUEST_STATUS[:-1] + b"?", "check baud, parity and wiring"),
    ],
    ids=["addresses", "damage"],
)
def test_a_line_that_carries_nothing_for_us_raises_an_alarm_that_says_why(site, heard, advice):
    ours, theirs = pty_pair(site.processes, site.folder)
    site.start(f'serial = "{ours}"\nconfirm_timeout_seconds = 0.1')
    with theirs.open("r+b", buffering=0) as line:
        wait_until(lambda: line.write(heard) and advice in site.gateway.output(), "the alarm")


def test_the_alarm_of_a_gateway_that_dials_tells_a_closed_port_from_a_master_that_hangs_up(site):
    site.start(site.address_key("connect"))
    site.gateway.wait_for("connection refused; check that the master listens")
    with socket.create_server(("127.0.0.1", site.port)) as server:
        server.settimeout(TIMEOUT_S)

        def says_why():
            server.accept()[0].close()
            alarms = " ".join(setwatt("console", site.path, "-c", "alarms").stdout.split())
            return "check address, master, and that the master expects no TLS" in alarms

        wait_until(says_why)
