"""`setwatt init` and `check`, as someone setting up a gateway meets them."""

import shutil
import socket
import stat
import subprocess

import pytest

from setwatt_host.site.load import MAX_SITE_BYTES, load_site
from support.commands import setwatt, setwatt_json
from support.needs import shared
from support.processes import SETWATT, free_port


@pytest.fixture
def site(tmp_path):
    setwatt("init", tmp_path, "--id", "site-1")
    return tmp_path / "site.toml"


def edit(site, old, new):
    text = site.read_text()
    assert old in text
    site.write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


def use_free_ports(site, dnp3_port=None):
    for usual, port in ((20000, dnp3_port), (1883, None), (5020, None)):
        edit(site, f'127.0.0.1:{usual}"', f'127.0.0.1:{port or free_port()}"')


def complaint(site, command="check"):
    result = setwatt(command, site, status=2)
    assert not result.stdout and result.stderr.count("\n") == 1
    return result.stderr


def test_a_new_site_passes_its_check_and_keeps_its_secrets(site):
    assert setwatt_json("check", site) == {
        "ok": True,
        "gateway": "site-1",
        "units": ["g1"],
        "warnings": [],
    }
    for name in ("site-1.key", "site-1.secret"):
        assert stat.S_IMODE((site.parent / "keys" / name).stat().st_mode) == 0o600


def test_the_reference_site_works_as_it_stands(site):
    shutil.copyfile(shared("site.toml"), site)
    assert setwatt_json("check", site)["ok"]


def test_init_replaces_nothing(site):
    files = {path: path.read_bytes() for path in site.parent.rglob("*.*")}
    for gateway_id in ("site-1", "site-2"):
        assert "already" in setwatt("init", site.parent, "--id", gateway_id, status=2).stderr
    assert {path: path.read_bytes() for path in site.parent.rglob("*.*")} == files


def test_init_makes_only_the_keys_for_a_site_file_that_lacks_them(site):
    shutil.rmtree(site.parent / "keys")
    edit(site, "low_mw = 40", "low_mw = 45")
    assert "setwatt init DIR --id site-1" in complaint(site)
    assert len(setwatt_json("init", site.parent, "--id", "site-1")["created"]) == 3
    assert load_site(site).units[0].low_mw == 45


@pytest.mark.parametrize("gateway_id", ["../up", "a/b", "site#", "+", "", "x" * 33, "a\n"])
def test_an_id_that_would_be_special_in_a_path_or_topic_is_refused(tmp_path, gateway_id):
    assert "cannot be an id" in setwatt("init", tmp_path / "s", "--id", gateway_id, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("high_mw = 160", "hihg_mw = 160", "unit[g1].hihg_mw: unknown key; did you mean high_mw?"),
        ("device = 1", "devcie = 1", "unit[g1].modbus.devcie: unknown key; did you mean device?"),
        ("[mqtt]", "[mqt]", "did you mean mqtt?"),
        ('"127.0.0.1:20000"', '"127.0.0.1"', "dnp3.listen: '127.0.0.1' has no port"),
        ('"127.0.0.1:5020"', '"127.0.0.1:99999"', "99999 is not a port; use 1 to 65535"),
        ("low_mw = 40", 'low_mw = "40"', "give a number, without quotes"),
        ('"127.0.0.1:5020"', '"127.000.000.010:502"', "with no leading zeros"),
        ('"127.0.0.1:5020"', '"127.1:502"', "is not an IP address"),
        ('"127.0.0.1:5020"', '"plc..example:502"', "is not a host's name"),
        ('state = "state"', r'state = "data\telemetry"', "write it with forward slashes"),
        ("device = 1", "auto_resume = true", "it belongs under [[unit]]"),
        ("[unit.modbus]", "[modbus]", "it belongs under the heading [unit.modbus]"),
        ("low_mw = 40", "low_mw = .5", "a digit each side of a point"),
        ('type = "uint16" }', 'type = "uint16", }', "no comma after its last value"),
        ("low_mw = 40", "low_mw = nan", "give a finite number"),
        ("low_mw = 40", "low_mw = 40,5", "Write decimals with a point"),
        ('id = "g1"', "id = “g1”", "Use straight quotes"),
        ('"pjm-2025"', '"pjm"', "give 'pjm-2015', 'pjm-2018'"),
        ("batch_seconds = 60", "batch_seconds = 62", "not a multiple of 4; use 60"),
        ("mqtt://127.0.0.1:1883", "127.0.0.1:1883", "write it as mqtt://host:1883"),
    ],
)
def test_a_mistake_gets_one_message_with_its_line_and_its_mend(site, old, new, words):
    line = edit(site, old, new)
    message = complaint(site)
    assert f"site.toml, line {line}: " in message and words in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("low_mw = 40", "low_mw = 170", "high_mw"),
        ('keys = "keys"', 'keys = "~no-such-user/keys"', "site-1.key does not exist"),
        ("ramp_mw_per_min = 20", "", "ramp_mw_per_min: this is required"),
        ('listen = "127.0.0.1:20000"', 'serial = "no-such-tty"', "no-such-tty does not exist"),
        ('listen = "127.0.0.1:20000"', 'serial = "site.toml"', "is not a serial port"),
        ('listen = "127.0.0.1:20000"', "", "listen"),
        ("mqtt://127.0.0.1", "mqtt://broker.invalid", "allow_plaintext = true"),
        ("mqtt://127.0.0.1:1883", "mqtts://127.0.0.1", "mqtts:// needs ca"),
        ('"mqtt://127.0.0.1:1883"', '"mqtts://localhost"\nca = "site.toml"', "no PEM certificate"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_a_site_that_cannot_work_gets_one_message(site, command, old, new, words):
    edit(site, old, new)
    assert words in complaint(site, command)


def test_a_mistake_in_the_second_unit_is_placed_there(site):
    text = site.read_text()
    second = text[text.index("[[unit]]") :].replace('"g1"', '"g2"').replace("device", "devise")
    site.write_text(text + second)
    line = (text + second[: second.index("devise")]).count("\n") + 1
    assert f"line {line}: unit[g2].modbus.devise" in complaint(site)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_it_reads_the_same_however_an_editor_saved_it(site, encoding, newline):
    clean = load_site(site).compile()
    site.write_text("# Usine de Créteil\n" + site.read_text(), encoding, newline=newline)
    assert load_site(site).compile() == clean


def test_a_value_in_an_unknown_code_page_is_not_guessed(site):
    site.write_text(site.read_text().replace('state = "state"', 'state = "état"'), "cp1252")
    assert "Save the file as UTF-8" in complaint(site)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("#" * (MAX_SITE_BYTES + 1), "over 256 KiB"),
        ("a = " + "[" * 5000, "nests deeper"),
        ("a = " + "{b = " * 5000, "too deep"),
        ("a" + ".a" * 50_000 + " = 1", "nests deeper"),
        ("", "gateway: this is required"),
    ],
    ids=["large", "lists", "tables", "keys", "empty"],
)
def test_what_is_no_site_file_is_refused(site, content, words):
    site.write_text(content)
    assert words in complaint(site)


def test_a_key_that_others_can_read_is_a_warning(site):
    (site.parent / "keys/site-1.key").chmod(0o644)
    assert "chmod 600" in setwatt_json("check", site)["warnings"][0]


def test_a_port_in_use_ends_run_with_one_message(site, runtime):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        use_free_ports(site, taken.getsockname()[1])
        command = [*SETWATT, "run", site, "--runtime", runtime]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert "in use" in result.stderr and result.stderr.count("\n") == 1


def test_a_second_gateway_on_the_same_state_is_refused(site, processes):
    use_free_ports(site)
    first = processes.start("gateway", [*SETWATT, "run", site])
    first.wait_for("started setwatt")
    second = processes.start("second", [*SETWATT, "run", site])
    assert second.wait(60) == 2 and "Another gateway is running" in second.output()
    assert first.stop() == 0
