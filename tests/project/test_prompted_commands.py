"""The manual's commands that need a device or a server, run as written but for ports and hosts.

Each test is named for its page. Commands that change the machine, such as systemctl, are not run.
"""

import csv
import io
import json
import re
import shutil
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.fleet.overview import fleet_health
from setwatt_host.site.load import load_site
from support.batches import Chain
from support.commands import setwatt
from support.manual import PAGES, Reader, blocks, prompted_commands, run_script
from support.micropython import micropython
from support.mosquitto import Mosquitto, shipped_settings
from support.mqtt_tap import Tap
from support.needs import PROJECT
from support.postgres import Postgres
from support.processes import free_port, wait_until
from support.rom_loader import RomLoader, micropython_file
from support.sites import dnp3_table, patient_unit, start_gateway, unit_table, write_site
from support.stores import Store, start_ingest
from support.terminals import Technician
from support.updates import Owner, Service

PASSWORD = "a long password\n"
MY_SITE = Path("my-site")


def name_of_test(page):
    return "test_" + page.stem.replace("-", "_")


@pytest.fixture
def reader(request, tmp_path, processes, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (page,) = [page for page in PAGES if name_of_test(page) == request.node.name]
    reader = Reader(page, processes)
    yield reader
    assert reader.left == []


def test_every_page_with_such_commands_has_its_test():
    pages = [page for page in PAGES if any(w[0] == "setwatt" for w in prompted_commands(page))]
    assert pages and [page.name for page in pages if name_of_test(page) not in globals()] == []


def site_with_console(unit, port):
    tables = f'[console]\nserial = "{port}"\n' + dnp3_table() + unit_table(unit.tcp)
    return write_site(MY_SITE, tables)


def assert_prompts(reader):
    """For the next command, which is an interactive console."""
    with Technician(raw=False) as person:
        client = reader.start("console", **dict.fromkeys(("stdin", "stdout", "stderr"), person.far))
        wait_until(lambda: person.press("\r") and "setwatt> " in person.look(), "a prompt")
        person.press("\x1d")
        assert client.wait(30) == 0


def test_site_file(reader, unit):
    micropython()
    write_site(MY_SITE, dnp3_table() + unit_table(unit.tcp))
    for _runtime in range(2):
        gateway, unit.requests = reader.start("run"), 0
        gateway.wait_for("started setwatt")
        wait_until(lambda: unit.requests, "a poll")
        gateway.stop()


def test_commissioning(reader, serial_cable):
    write_site(MY_SITE, dnp3_table() + patient_unit('serial = 1\nparity = "none"'))
    reader.stand_ins = {"/dev/ttyUSB0": serial_cable[0]}
    with RegisterServer([RegisterBank()], str(serial_cable[1])):
        assert "100.000 MW" in reader.run("probe")


def test_rehearsal(reader, processes, serial_cable):
    port, line = free_port(), f'serial = "{serial_cable[1]}"\nparity = "none"'
    start_gateway(processes, write_site(MY_SITE, dnp3_table(port) + patient_unit(line)))
    reader.stand_ins = {
        "/dev/ttyUSB0": serial_cable[0],
        "gateway.example:20000": f"127.0.0.1:{port}",
    }
    plant = reader.start("rehearse")
    (answer := Path("answer")).write_text("y\n")
    with answer.open() as typed:
        reader.start("rehearse", stdin=typed).wait_for("MW, on control", timeout_s=90)
    plant.wait_for("remote")


def test_modbus(reader, serial_cable):
    line = f'serial = "{serial_cable[0]}"\nparity = "none"'
    write_site(MY_SITE, dnp3_table() + patient_unit(line))
    reader.stand_ins = {"/dev/ttyUSB0": serial_cable[0]}
    with RegisterServer([RegisterBank()], str(serial_cable[1])):
        assert "100.000 MW" in reader.run("probe")
        assert json.loads(reader.run("probe"))["ok"]


def test_console(reader, unit, processes, serial_cable):
    site = site_with_console(unit, serial_cable[0])
    setwatt("password", site, input=PASSWORD)
    start_gateway(processes, site)
    wait_until((MY_SITE / "state/console.sock").exists)
    reader.stand_ins = {"/dev/ttyUSB0": serial_cable[1]}
    assert_prompts(reader)
    assert_prompts(reader)
    assert "g1 is NOT FOLLOWING" in reader.run("console")
    assert "g1 is held" in reader.run("console", input=PASSWORD)


def test_raspberry_pi(reader, unit, processes):
    start_gateway(processes, write_site(MY_SITE, dnp3_table() + unit_table(unit.tcp)))
    wait_until((MY_SITE / "state/console.sock").exists)
    reader.stand_ins = {"/etc/setwatt": MY_SITE}
    assert "g1 is NOT FOLLOWING" in reader.run("console")
    assert "salted hash" in reader.run("password", input=PASSWORD)


def test_esp32(reader, unit, processes, serial_cable):
    shutil.copytree(PROJECT / "examples/esp32", "examples/esp32")
    setwatt("init", "examples/esp32", "--id", "site-1")
    firmware = micropython_file(Path("micropython.bin")).read_bytes()
    assert "salted hash" in reader.run("password", input=PASSWORD)
    with RomLoader(flash_mb=16) as chip:
        reader.stand_ins = {"/dev/ttyACM0": chip.port}
        reader.run("flash")
    assert chip.flash.startswith(firmware) and b"site-1.password" in chip.flash
    # The stand-in chip runs nothing, so another gateway answers on the port.
    start_gateway(processes, site_with_console(unit, serial_cable[0]))
    reader.stand_ins = {"/dev/ttyACM0": serial_cable[1]}
    assert_prompts(reader)


def test_mqtt(reader, unit, processes, mosquitto):
    tables = f'[mqtt]\nurl = "{mosquitto.url}"\n' + unit_table(unit.tcp, source="mqtt")
    start_gateway(processes, write_site(Path(), tables)).wait_for("mqtt_connected")
    reader.stand_ins = {"mqtt://127.0.0.1": mosquitto.url}
    reader.run("send")
    wait_until(lambda: unit.setpoint_mw == 101.5, "the setpoint")


def test_ingest(reader, processes, tmp_path, mosquitto):
    def assert_ingests(db, tap):
        ingest = reader.start("ingest")
        ingest.wait_for("ingesting")
        with tap:
            tap.publish(chain.topic, chain.seal())
            wait_until(lambda: tap.payloads("receipt"), "a receipt")
        assert ingest.stop() == 0 and fleet_health(db)[0].batches

    def as_the_gateway(client):
        client.tls_set("ca.crt", "client.crt", "client.key")

    chain = Chain(Path("site/keys"))
    assert "added key" in reader.run("keys")
    reader.stand_ins = {"mqtt://127.0.0.1:1883": mosquitto.url}
    assert_ingests("telemetry.db", Tap(mosquitto.port))

    (certificates,) = [block for block in blocks(reader.page, "sh") if "openssl" in block]
    run_script(certificates, tmp_path)
    files = (tmp_path / name for name in ("ca.crt", "broker.crt", "broker.key"))
    broker = Mosquitto(processes, tmp_path, shipped_settings(*files)).start()
    with Postgres() as postgres:
        db = postgres.new_database()
        reader.stand_ins = {"postgresql://setwatt@db.example/telemetry": db}
        for host in ("localhost", "broker.example"):
            reader.stand_ins[f"mqtts://{host}"] = f"mqtts://localhost:{broker.port}"
        for store in ("telemetry.db", db):
            assert_ingests(store, Tap(broker.port, as_the_gateway, "localhost"))


def test_updates(reader, unit, processes, tmp_path, authority):
    settings = shipped_settings(authority.ca, *authority.issue("broker"))
    broker = Mosquitto(processes, tmp_path, settings).start()
    MY_SITE.mkdir()
    for file in (authority.ca, *authority.issue("site-1")):
        shutil.copy(file, MY_SITE)
    owners_files = (authority.ca, *authority.issue("owner.1"))
    for file, name in zip(owners_files, ("ca.crt", "owner.crt", "owner-tls.key"), strict=True):
        shutil.copy(file, name)
    url = f"mqtts://127.0.0.1:{broker.port}"
    mqtt = f'[mqtt]\nurl = "{url}"\nca = "ca.crt"\ncert = "site-1.crt"\nkey = "site-1.key"\n'
    owner = Owner(MY_SITE, mqtt + patient_unit(unit.tcp, source="mqtt"))
    shutil.copy(owner.key_path, "owner.key")
    reader.stand_ins = {"mqtts://broker.example": url, "/etc/setwatt": MY_SITE}
    with Service(processes, owner.site) as service:
        service.wait_for("mqtt_connected")
        for _delivery in range(2):
            owner.bundle("config").rename("site-1.bundle")
            assert "has kept the update" in reader.run("update")
    assert "is discarded" in reader.run("update")
    reader.run("bundle")
    assert Path("renewal.bundle").exists()


def test_fleet(reader, unit, processes, tmp_path):
    (certificates,) = [
        b for b in blocks(reader.page.with_name("ingest.md"), "sh") if "openssl" in b
    ]
    run_script(certificates + "issue owner.1\n", tmp_path)
    files = (tmp_path / name for name in ("ca.crt", "broker.crt", "broker.key"))
    broker = Mosquitto(processes, tmp_path, shipped_settings(*files)).start()
    url = f"mqtts://localhost:{broker.port}"
    reader.stand_ins = {"mqtts://broker.example": url, "sites/*": "sites/site-1"}
    told = re.search(r"an mqtts:// url, and (.*)\.", reader.run("enrol"))[1].replace(", ", "\n")
    tables = f'[mqtt]\nurl = "{url}"\n{told}' + patient_unit(unit.tcp, source="mqtt")
    site = load_site(write_site(Path("sites/site-1"), tables))
    tls = ("--ca", "ca.crt", "--cert", "ingest.1.crt", "--key", "ingest.1.key")
    ingest = start_ingest(processes, url, "trusted", "live.db", *tls)
    with Service(processes, site):
        wait_until(lambda: any(each.batches for each in fleet_health("live.db")), "a batch")
        reader.left[0] += ["--healthy-seconds", "3"]
        assert "site-1   kept" in reader.run("update")
    ingest.stop()

    chain = Chain(Path("sites/site-1/keys"))
    chain.time_s = int(datetime.fromisoformat("2025-01-14T06:00-05:00").timestamp())
    Store(Path("telemetry.db"), Path("trusted")).deliver(*chain.run(71))
    Path("prices").mkdir()
    shutil.copy(PROJECT / "examples/checking-pay/prices.csv", "prices")
    Path("jobs").mkdir()
    Path("jobs/site-1.g1.toml").write_text("mileage-ratio = 3")
    assert "site-1   g1" in reader.run("score")
    assert "Total" in reader.run("settle")


def test_checking_pay(reader):
    chain = Chain(Path("keys"))
    chain.time_s = int(datetime.fromisoformat("2025-01-14T06:00-05:00").timestamp())
    Store(Path("telemetry.db"), Path("keys")).deliver(*chain.run(71))
    Path("prices").mkdir()
    shutil.copy(PROJECT / "examples/checking-pay/prices.csv", "prices")
    *hours, total = csv.DictReader(io.StringIO(reader.run("settle")))

    statement = openpyxl.Workbook()
    for row in (("start", "amount"), *((hour["start"], hour["amount"]) for hour in hours)):
        statement.active.append(row)
    statement.save("january.xlsx")
    assert "2 of 2 intervals agree" in reader.run("reconcile")
    reader.run("report")
    assert f"${total['amount']}" in Path("january.html").read_text()
