"""What goes into a board's image, and the sites that cannot."""

import json
import shutil
import stat
import subprocess
import sys

import pytest

from setwatt_host.provision import littlefs_image
from setwatt_host.provision.board_config import RESERVED_BYTES, board_warnings
from setwatt_host.site.board import BoardSection
from setwatt_host.site.load import load_site
from support.commands import setwatt, setwatt_json
from support.needs import PROJECT, shared
from support.rom_loader import micropython_file
from support.sites import unit_table, write_site

DNP3 = "[dnp3]\nserial = 2\naddress = 1024\nmaster = 1\n"
SERIAL_SITE = DNP3 + unit_table("serial = 1")


def image_json(folder, *options):
    result = setwatt_json("image", folder, "--out", folder / "site.img", *options)
    return result, littlefs_image.unpack((folder / "site.img").read_bytes())


def test_the_reference_site_builds_with_a_warning_for_each_loopback_address(tmp_path):
    shutil.copy(shared("site.toml"), tmp_path)
    setwatt("init", tmp_path, "--id", "site-1")
    result, _ = image_json(tmp_path)
    loopback = [warning.split()[0] for warning in result["warnings"] if "loopback" in warning]
    assert loopback == ["dnp3.listen", "unit.modbus.tcp", "mqtt.url"]
    assert (result["offset"], result["bytes"]) == (0x200000, 6 * 2**20)


def test_the_image_is_private_and_holds_compiled_code_and_only_the_gateways_own_keys(
    tmp_path, authority
):
    cert, key = authority.issue("gateway")
    mqtt = (
        f'[mqtt]\nurl = "mqtts://broker"\nca = "{authority.ca}"\ncert = "{cert}"\nkey = "{key}"\n'
    )
    write_site(tmp_path, mqtt + SERIAL_SITE)
    setwatt("bundle", tmp_path, "--key", tmp_path / "owner.key", "--enrol")
    setwatt("password", tmp_path, input="a long password\n")
    (tmp_path / "keys/site-2.key").write_text("another gateway's")

    _, files = image_json(tmp_path)
    assert stat.S_IMODE((tmp_path / "site.img").stat().st_mode) == 0o600
    assert {name for name in files if not name.endswith(".mpy")} == {
        "main.py",
        "config.json",
        "slots/slots.json",
        *(f"certificates/mqtt.{role}" for role in ("ca", "cert", "key")),
        *(f"keys/site-1.{kind}" for kind in ("key", "secret", "password", "update")),
    }
    config = json.loads(files["config.json"])
    assert files[config["mqtt"]["tls"]["key"].lstrip("/")] == key.read_bytes()
    assert not any(str(tmp_path).encode() in content for content in files.values())
    assert not any(b"TYPE_CHECKING" in content for content in files.values())
    assert not any(str(PROJECT).encode() in content for content in files.values())


def test_the_spool_takes_what_the_slots_leave_and_the_layout_follows_the_firmware(tmp_path):
    write_site(tmp_path, "[board]\nflash_mb = 16\n" + SERIAL_SITE)
    firmware = micropython_file(tmp_path / "mp.bin", app_end=0x220000)
    result, _ = image_json(tmp_path, "--firmware", firmware)
    assert result["spool_bytes"] == 14 * 2**20 - RESERVED_BYTES
    assert (result["offset"], result["offset"] + result["bytes"]) == (0x220000, 16 * 2**20)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (DNP3 + unit_table('serial = "/dev/ttyUSB0"'), "a board has no /dev/ttyUSB0"),
        (DNP3 + unit_table("serial = 2"), "UART 2"),
        (DNP3 + unit_table("serial = 0"), "UART 0 carries"),
        (
            "[board]\nuart1 = { tx = 4, rx = 5 }\n" + DNP3 + unit_table("serial = 1\nrs485 = true"),
            "board.uart1 has no direction pin",
        ),
        (DNP3 + unit_table('tcp = "[fd00::1]:502"'), "a board has no IPv6"),
        ("spool_mb = 64\n" + SERIAL_SITE, "Use at most 2.5"),
        ('[board]\nmodel = "pico"\n' + SERIAL_SITE, "use esp32-s3-devkitc-1 or waveshare"),
        ("[board]\nled = 35\n" + SERIAL_SITE, "GPIO35 belongs to the flash"),
        ("[board]\nled = 23\n" + SERIAL_SITE, "has no GPIO23"),
        ("[board]\nled = 17\n" + SERIAL_SITE, "GPIO17 is both led and uart1.tx"),
        ('[board]\naddress = "10.0.0.5"\n' + SERIAL_SITE, "prefix length"),
        ('[board]\naddress = "10.0.0.5/24"\nrouter = "10.0.1.1"\n' + SERIAL_SITE, "is outside"),
        ('[board]\nwifi_password = "long enough"\n' + SERIAL_SITE, "needs a wifi_ssid"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_is_certainly_wrong_on_a_board_is_refused(tmp_path, tables, words):
    write_site(tmp_path, tables)
    assert words in setwatt("image", tmp_path, "--out", tmp_path / "site.img", status=2).output
    assert not (tmp_path / "site.img").exists()


@pytest.mark.parametrize(("hosts", "warned"), [(10, False), (11, True)])
def test_more_addresses_than_the_chip_has_sockets_are_warned_of(tmp_path, hosts, warned):
    units = (
        unit_table(f'tcp = "192.0.2.{1 + n % hosts}:502"', f"g{n}", device=n + 1) for n in range(12)
    )
    warnings = board_warnings(load_site(write_site(tmp_path, DNP3 + "".join(units))))
    assert any("sockets" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("count", "warned"), [(7, False), (8, True)])
def test_more_units_than_the_chip_may_manage_are_warned_of(tmp_path, count, warned):
    units = (unit_table("serial = 1", f"g{n}", device=n + 1) for n in range(count))
    site = write_site(tmp_path, DNP3 + "".join(units))
    assert ("too many" in setwatt("image", site, "--out", tmp_path / "a.img").output) == warned


@pytest.mark.parametrize(
    ("line", "warned"),
    [("1\nbaud = 2400", True), ("1\nbaud = 9600", False), ("2\nbaud = 1200", False)],
)
def test_dnp3_on_slow_rs485_is_warned_of(tmp_path, line, warned):
    tables = f"[dnp3]\naddress = 4\nmaster = 1\nserial = {line}\n" + unit_table(
        'tcp = "192.0.2.1:502"'
    )
    warnings = board_warnings(load_site(write_site(tmp_path, tables)))
    assert any("RS-485" in warning for warning in warnings) == warned


def test_a_fixed_address_without_a_router_gives_esp_idf_a_dns_server_that_it_takes():
    fixed = BoardSection(address="10.0.0.5/24").compile()["fixed_address"]
    assert fixed == ["10.0.0.5", "255.255.255.0", "0.0.0.0", "10.0.0.5"]


def test_an_image_never_replaces_a_file_of_another_kind(tmp_path):
    site = write_site(tmp_path, SERIAL_SITE)
    assert "is not a littlefs image" in setwatt("image", site, "--out", site, status=2).output
    assert site.read_text().startswith("[gateway]")


@pytest.mark.parametrize(
    "path", sorted(PROJECT.glob("board/esp32/profiles/*")), ids=lambda p: p.stem
)
def test_a_profile_uses_free_pins_once_each(path):
    profile = BoardSection(model=path.stem).hardware()
    assert BoardSection.model_validate(profile | {"model": path.stem}).hardware() == profile


def test_the_stubs_catch_a_wrong_call_of_machine(tmp_path):
    (tmp_path / "main.py").write_text("import machine\nmachine.WDT(timeout_ms=5).kick()\n")
    options = ["--config-file", "board/mypy.ini", "--cache-dir", ".mypy_cache/wrong-call"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "main.py"]
    result = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True)
    assert 'Unexpected keyword argument "timeout_ms" for "WDT"' in result.stdout
    assert '"WDT" has no attribute "kick"' in result.stdout
