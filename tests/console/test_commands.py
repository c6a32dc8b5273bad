"""Every command of the console, typed into a pty, on both runtimes."""

import re
import select
import socket

import pytest
from pymodbus.constants import ExcCodes

from setwatt import VERSION
from setwatt.console.commands import COMMANDS
from setwatt_host.launch import RUNTIMES
from support.console_rig import (
    BROKER_PASSWORD,
    PASSWORD,
    Generator,
    compile_console,
    set_quick_password,
    start,
)
from support.modbus_devices import registers
from support.portable import Rng, cases
from support.processes import wait_until
from support.terminals import Technician


@pytest.fixture(scope="module", params=RUNTIMES)
def shared_rig(request, tmp_path_factory):
    generator, folder = Generator(), tmp_path_factory.mktemp("console")
    options = {"firmware": compile_console(folder)} if request.param == "micropython" else {}
    with (
        Technician() as technician,
        start(folder, request.param, technician, generator, **options) as rig,
    ):
        rig.technician, rig.generator, rig.runtime = technician, generator, request.param
        set_quick_password(folder)
        technician.read_until("Press Enter for its console.")
        yield rig
        assert "task_failed" not in rig.process.output()
        assert PASSWORD not in rig.process.output()


@pytest.fixture
def rig(shared_rig):
    shared_rig.technician.fresh_prompt()
    shared_rig.technician.say("logout")
    shared_rig.generator.put(0, registers(100.0))
    shared_rig.run(3)
    shared_rig.order(100_000)
    shared_rig.run(2)
    return shared_rig


@pytest.fixture
def technician(rig):
    return rig.technician


@pytest.fixture
def logged_in(technician):
    technician.say("login")
    assert technician.say(PASSWORD) == "Logged in."
    assert technician.prompt == "setwatt# "
    return technician


def is_at(rig, mw):
    return rig.generator.last_written(100) == registers(mw)


def test_help_lists_every_command_on_one_screen(technician):
    rows = technician.rows("help")
    assert [row.split()[0] for row in rows[:-1]] == [each.usage.split()[0] for each in COMMANDS]
    assert len(rows) <= 23
    assert technician.say("HELP set").startswith("set [UNIT] MW [MINUTES] * go to")


def test_version_names_the_runtime(rig, technician):
    assert technician.say("version").lower() == f"setwatt {VERSION} on {rig.runtime}"


def test_status_says_that_the_unit_follows(technician):
    shown = technician.say("status")
    assert "g1 is FOLLOWING" in shown
    assert "Setpoint 100.000 MW Command 100.000 MW Actual 100.000 MW at 60.000 Hz" in shown
    assert re.search(r"Links mqtt \S+ DOWN, modbus up", shown)


def test_a_swapped_word_order_is_found_from_the_console(rig, technician):
    rig.generator.put(0, registers(float("nan")))  # it comes back with another firmware
    rig.run(3)
    rig.generator.put(0, registers(101.3, order="CDAB"))
    rig.run(5)
    assert len(technician.rows("status")) <= 22
    shown = technician.say("status")
    assert re.search(
        r"g1 is NOT FOLLOWING Why .* Check actual seems to have the wrong order", shown
    )
    shown = technician.say("points")
    assert 'with order = "CDAB" this is 101.300 MW' in shown and "off by one" in shown


def test_a_unit_that_refuses_its_setpoint_is_not_called_following(rig, technician, monkeypatch):
    def refusal(function, *_):
        return function == 16 and ExcCodes.ILLEGAL_ADDRESS

    monkeypatch.setattr(rig.generator, "refusal", refusal)
    rig.order(101_000)
    rig.run(3)
    assert "NOT FOLLOWING Why the command is not reaching the unit" in technician.say("status")


def test_points_shows_raw_registers_beside_values(technician):
    assert "frequency 1 holding 2 float32 ABCD 4270 0000 60.000 Hz" in technician.say("points g1")


def test_watch_draws_a_trend_until_a_key(rig, technician):
    technician.press("watch\r\n")
    assert re.search(r"100.000 +100.000 +100.000  \| +\* +\|", technician.read_until("|\r\n"))
    rig.order(150_000)
    technician.read_until("MW\r\n")  # the new scale; rows from before the order may precede it
    assert re.match(r"\S+ +150.000 .*\| +a +s +\|", technician.read_until("|\r\n"))
    technician.press("q")
    technician.read_to_prompt()
    assert len(technician.rows("watch g1 1")) == 3


def test_score_shows_the_isos_figures(rig, technician):
    rig.run(20)
    rows = technician.rows("score")
    assert rows[0] == "g1"
    assert re.search(r"pjm-2015.*Mileage", " ".join(rows))


def test_an_alarm_stays_listed_until_it_is_cleared_and_acknowledged(rig, technician):
    rig.generator.put(0, registers(float("nan")))
    rig.run(12)
    assert "readings_stale g1 (ACTIVE, new) off control" in technician.say("alarms")
    assert technician.say("ack readings_stale g1") == "Acknowledged readings_stale g1."
    assert "readings_stale g1 (ACTIVE, acknowledged)" in technician.say("alarms")
    rig.generator.put(0, registers(100.0))
    rig.run(3)
    assert "readings_stale" not in technician.say("alarms")
    technician.say("ack")
    assert "new" not in re.findall(r", (\w+)\)", technician.say("alarms"))
    assert "alarm_acknowledged g1: readings_stale" in technician.say("events 64")


def test_links_gives_counters_and_the_last_error_in_words(technician):
    wait_until(lambda: re.search(r"DOWN .*last error: .*refused", technician.say("links")))
    assert re.search(r"modbus \S+: up .*replies=\d+ requests=\d+", technician.say("links"))


def test_trace_decodes_frames_until_ctrl_c(rig, technician):
    technician.press("trace\r")
    technician.read_until("Any key stops.")
    rig.order(101_000)
    rig.run(1)
    shown = technician.read_until("modbus < device 1 written")
    assert "dnp3" in shown
    assert re.search(r"\d\d:\d\d:\d\d\.\d{3} modbus > device 1 write holding 100-101 = 42", shown)
    technician.press("\x03")
    assert technician.read_to_prompt()[-1] == "^C"
    assert technician.rows("trace modbus 1") == ["Tracing. Any key stops."]


def test_spool_says_how_long_the_buffer_lasts_in_hours(technician):
    assert int(re.search(r"Room (\d+) hours", technician.say("spool"))[1]) > 24


def test_config_shows_the_settings_but_no_secret(rig, technician):
    shown = technician.say("config")
    assert "high_kw=160000" in shown and "password=(hidden)" in shown
    assert BROKER_PASSWORD not in shown
    assert (rig.site_path.parent / "keys/site-1.secret").read_text().strip() not in shown
    assert technician.say("config console").startswith("[console] idle_logout_ms=600000")


@pytest.mark.parametrize("line", ["hold", "release", "set 120", "step 5", "reboot"])
def test_nothing_moves_without_a_login(shared_rig, line):
    shared_rig.technician.fresh_prompt()
    shared_rig.technician.say("logout")
    assert shared_rig.technician.say(line).endswith("needs a login; type login first.")


def test_mistakes_get_the_valid_form(logged_in):
    for line, words in (
        ("statsu", "type help"),
        ("status g2", "name a unit after the command: g1"),
        ("hold g2", "name a unit"),
        ("version now", "the form is: version"),
        ("events 999", "from 1 to 64"),
        ("watch g2 5", "g2 is not known"),
        ("trace nothing", "name one of dnp3, modbus, mqtt"),
        ("config nothing", "name a part"),
        ("ack nothing", "type alarms"),
        ("set", "like this: set g1 101.5"),
        ("set 1,5", "like 101.5"),
        ("set 160.001", "give 40.000 to 160.000"),
        ("set 100 481", "from 1 to 480"),
        ("x" * 71, "70 characters at most"),
    ):
        assert re.fullmatch(rf"Error: .*{re.escape(words)}.*\.", logged_in.say(line)), line


def test_the_password_is_never_shown_or_recalled(technician):
    technician.say("login " + PASSWORD)
    technician.say("login")
    technician.press(PASSWORD + "\r")
    assert technician.read_to_prompt() == ["", "Logged in."]
    technician.press("\x1b[A" * 20 + "\x03")
    assert "horse" not in "".join(technician.read_to_prompt())


def test_editing_and_history_work_on_the_line(technician):
    first = technician.say("verson\x1b[D\x1b[Dx\x7fi")
    assert first.startswith("setwatt ") and technician.say("\x1b[A") == first


def test_hold_freezes_the_unit_and_release_hands_it_back(rig, logged_in):
    logged_in.say("hold")
    with pytest.raises(AssertionError):
        rig.order(120_000)
    rig.run(2)
    assert is_at(rig, 100.0) and "LOCAL HOLD" in logged_in.say("status")
    logged_in.say("release")
    rig.order(120_000)
    rig.run_until(lambda: is_at(rig, 120.0))
    assert re.search(r"console_action g1: hold, on /dev/.* g1: release", logged_in.say("events"))


def test_a_manual_setpoint_is_confirmed_and_expires(rig, logged_in):
    assert "from 100.000 MW to 110.500 MW for 1 min" in logged_in.say("set 110.5 1")
    assert "nothing was changed" in logged_in.say("")
    logged_in.say("set 110.5 1")
    logged_in.press("yes\x03")
    logged_in.read_to_prompt()
    rig.run(2)
    assert is_at(rig, 100.0)
    logged_in.say("set g1 110.5 1")
    logged_in.say("yes")
    rig.run(58)
    assert is_at(rig, 110.5)
    rig.run(5)
    assert is_at(rig, 100.0)
    assert logged_in.say("events").count("console_action g1: set 110.500 MW for 1 min") == 1


def test_the_step_test_moves_the_unit_and_reports(rig, logged_in):
    logged_in.say("step 500")
    assert "the step must be from -60 to 60 MW" in logged_in.say("yes")
    logged_in.say("step 5")
    logged_in.say("yes")
    rig.run_until(lambda: is_at(rig, 105.0))
    rig.run_until(lambda: rig.run(9) or "finished" in logged_in.say("step"))
    assert "overshoot" in logged_in.say("step g1")
    assert "console_action g1: step test of 5.000 MW" in logged_in.say("events")


def test_logout_and_exit_end_the_login(logged_in):
    logged_in.press("exit\r")
    logged_in.read_until("Press Enter for its console.")
    logged_in.fresh_prompt()
    assert logged_in.prompt == "setwatt> "
    assert re.search(r"login: on /dev/\S+ .* logout: on /dev/\S+ asked", logged_in.say("events 2"))


def test_property_noise_reaches_no_repl_and_moves_nothing(rig, technician):
    rng = Rng(10)
    for _ in range(cases(6)):
        technician.press(rng.bytes(200) + b"\x03\x04\x01\x05")
        rig.run(1)
        assert ">>>" not in technician.look()
        assert is_at(rig, 100.0)
    technician.fresh_prompt()
    technician.say("")
    assert "g1 is FOLLOWING" in technician.say("status")


def test_a_terminal_that_stops_reading_does_not_delay_control(rig, technician):
    """Both consoles are asked for more than their buffers hold, and neither is read."""
    with socket.socket(socket.AF_UNIX) as caller:
        caller.connect(str(rig.site_path.parent / "state/console.sock"))
        caller.sendall(b"help\r" * 600)
        technician.press("help\r" * 200)
        wait_until(lambda: not select.select([], [technician.far], [], 0)[1], "the pty to fill")
        for mw in (90, 110, 95):
            rig.order(1000 * mw)
            rig.run(1)
            assert is_at(rig, float(mw))
    technician.fresh_prompt()
