"""Live values, the shipped alert rules as promtool runs them, and the systemd unit."""

import json
import re
import shlex
import shutil
import string
import subprocess
import time

from support.commands import setwatt
from support.mosquitto import Mosquitto, shipped_settings
from support.mqtt_tap import Tap
from support.needs import PROJECT, program
from support.processes import SETWATT, free_port, wait_until
from support.stores import deliver, scrape, start_ingest, status

RULES = PROJECT / "deploy/prometheus/setwatt.rules.yml"
UNIT = PROJECT / "deploy/systemd/setwatt-ingest.service"
G1 = {
    "id": "g1",
    "following": True,
    "setpoint_mw": 101.5,
    "actual_mw": 100.25,
    "command_mw": 101.0,
    "agc_state": "ACTIVE",
    "unit_mode": "REGULATE",
    "score": 0.93,
}


def live_status():
    about = {"firmware": "1.2.0", "bundle": 7, "time": int(time.time()) + 3600}
    odd = {"id": 'g"2\n', "actual_mw": None}
    return status([{"name": "unit_stale", "unit": "g2"}], [G1, odd], about, backlog_batches=0)


def promtool(*words, **options):
    command = [program("promtool"), *words]
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_fleet_shows_each_units_live_values(store, chain):
    store.deliver(live_status(), topic="setwatt/site-1/status", now_s=int(time.time()))
    lines = [" ".join(line.split()) for line in setwatt("fleet", store.db).stdout.splitlines()]
    assert lines[1].startswith("site-1 online") and lines[1].endswith("0.930 1.2.0 7 +60 min")
    assert lines[4:] == [
        "site-1 g1 ACTIVE REGULATE yes 101.500 100.250 0.930",
        r'site-1 g"2\n - - - - - -',
    ]


def test_the_metrics_have_them_and_all_that_the_rules_use_until_the_status_is_stale(
    processes, mosquitto, tap, store, chain
):
    def scraped_while_online():
        tap.publish("setwatt/site-1/status", live_status())
        lines = scrape(port)
        return 'setwatt_gateway_online{gateway="site-1"} 1.0' in lines and lines

    port = free_port()
    start_ingest(processes, mosquitto.url, store.keys, store.db, "--metrics", port)
    lines = wait_until(scraped_while_online, "the metrics")
    promtool("check", "metrics", input="\n".join(lines) + "\n")
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    for name in ("following", "setpoint_mw", "actual_mw", "command_mw", "score"):
        assert float(values[f'setwatt_unit_{name}{{gateway="site-1",unit="g1"}}']) == G1[name]
    assert 3570 < float(values['setwatt_gateway_clock_offset_seconds{gateway="site-1"}']) <= 3600
    assert {
        'setwatt_gateway_info{bundle="7",gateway="site-1",version="1.2.0"}',
        'setwatt_gateway_alarm{alarm="unit_stale",gateway="site-1",unit="g2"}',
        'setwatt_unit_state{agc_state="ACTIVE",gateway="site-1",unit="g1",unit_mode="REGULATE"}',
    } <= values.keys()
    used = set(re.findall(r"setwatt_\w+", RULES.read_text()))
    assert used <= {series.partition("{")[0] for series in values}

    deliver(tap, chain)  # so that no status is still on its way
    store.administer("UPDATE statuses SET heard_s = heard_s - 30")
    lines = scrape(port)
    assert 'setwatt_gateway_online{gateway="site-1"} 0.0' in lines
    assert not [line for line in lines if line.startswith("setwatt_unit_")]


SITE, SITE_UNIT = '{gateway="a"}', '{gateway="a", unit="g1"}'
ACTIVE = 'setwatt_unit_state{gateway="a", unit="g1", agc_state="ACTIVE"}'
ALARM = '{gateway="a", unit="", alarm="spool_full"}'
# A value each minute, for half an hour.
HEALTHY = {
    'up{job="setwatt"}': "1x30",
    "setwatt_ingest_broker_up": "1x30",
    "setwatt_ingest_store_up": "1x30",
    "setwatt_ingest_dropped_total": "5x30",
    'setwatt_ingest_set_aside_total{reason="conflict"}': "3x30",
    f"setwatt_gateway_online{SITE}": "1x30",
    f"setwatt_gateway_backlog_batches{SITE}": "1x30",
    f"setwatt_gateway_missing_batches{SITE}": "0x30",
    f"setwatt_gateway_lost_batches{SITE}": "3x30",
    f"setwatt_gateway_clones{SITE}": "0x30",
    f"setwatt_gateway_went_back{SITE}": "0x30",
    f"setwatt_gateway_clock_offset_seconds{SITE}": "-1x30",
    f"setwatt_unit_following{SITE_UNIT}": "1x30",
    ACTIVE: "1x30",
}
# The one alert that fires, if any, and how the series differ from HEALTHY.
STORIES = [
    (None, {}),
    ("IngestDown", {'up{job="setwatt"}': "0x30"}),
    ("IngestDown", {'up{job="setwatt"}': "1 stale"}),
    ("BrokerDown", {"setwatt_ingest_broker_up": "0x30", f"setwatt_gateway_online{SITE}": "0x30"}),
    ("StoreDown", {"setwatt_ingest_store_up": "0x30"}),
    ("IngestBehind", {"setwatt_ingest_dropped_total": "0+9x30"}),
    ("MessagesRefused", {'setwatt_ingest_set_aside_total{reason="conflict"}': "0+1x30"}),
    ("GatewayOffline", {f"setwatt_gateway_online{SITE}": "1x20 0x10"}),
    (None, {f"setwatt_gateway_online{SITE}": "1x27 0x3"}),
    ("GatewayAlarm", {f"setwatt_gateway_alarm{ALARM}": "1x30"}),
    ("BacklogGrowing", {f"setwatt_gateway_backlog_batches{SITE}": "0+1x30"}),
    (
        None,
        {f"setwatt_gateway_{name}_batches{SITE}": "900-9x30" for name in ("backlog", "missing")},
    ),
    ("BatchesMissing", {f"setwatt_gateway_missing_batches{SITE}": "0x5 2x25"}),
    ("BatchesLost", {f"setwatt_gateway_lost_batches{SITE}": "3x20 4x10"}),
    ("Clone", {f"setwatt_gateway_clones{SITE}": "0x28 1x2"}),
    ("WentBack", {f"setwatt_gateway_went_back{SITE}": "0x28 1x2"}),
    ("ClockWrong", {f"setwatt_gateway_clock_offset_seconds{SITE}": "-3600x30"}),
    ("UnitNotFollowing", {f"setwatt_unit_following{SITE_UNIT}": "0x30"}),
    (None, {f"setwatt_unit_following{SITE_UNIT}": "0x30", ACTIVE: "1 stale"}),
]


def test_each_alert_fires_on_its_own_cause_alone(tmp_path):
    def story(alert, changes):
        firing = [{"labels": f'{{alertname="Setwatt{alert}"}}', "value": 1}] if alert else []
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "name": f"{alert}: {changes}",
            "interval": "1m",
            "input_series": [{"series": k, "values": v} for k, v in (HEALTHY | changes).items()],
            "promql_expr_test": [{"expr": query, "eval_time": "30m", "exp_samples": firing}],
        }

    alerts = set(re.findall(r"alert: Setwatt(\w+)", RULES.read_text()))
    assert alerts == {alert for alert, _ in STORIES} - {None}
    tests = {"rule_files": [str(RULES)], "tests": [story(*each) for each in STORIES]}
    (tmp_path / "tests.yml").write_text(json.dumps(tests))
    promtool("check", "rules", RULES)
    promtool("test", "rules", tmp_path / "tests.yml")


def test_systemd_accepts_the_unit(tmp_path):
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace("/opt/setwatt-ingest/bin/setwatt", SETWATT[0]))
    command = [program("systemd-analyze"), "verify", "--man=no", "--recursive-errors=no", copy]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_units_command_ingests_under_the_shipped_access_rules(
    processes, tmp_path, authority, chain, keys
):
    def as_the_gateway(client):
        client.tls_set(*map(str, (authority.ca, *authority.issue("site-1"))))

    settings = shipped_settings(authority.ca, *authority.issue("broker"))
    broker, etc = Mosquitto(processes, tmp_path, settings).start(), tmp_path / "etc"
    shutil.copytree(keys, etc / "trusted")
    files = (authority.ca, *authority.issue("ingest.1"))
    for file, name in zip(files, ("ca.crt", "ingest.1.crt", "ingest.1.key"), strict=True):
        shutil.copy(file, etc / name)
    text = re.sub(r"/(etc|var/lib)/setwatt-ingest", str(etc), UNIT.read_text().replace("\\\n", ""))
    unit = dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))
    values = dict(pair.split("=") for pair in unit["Environment"].split())
    values |= {"BROKER": f"mqtts://127.0.0.1:{broker.port}", "METRICS": free_port()}
    _, *words = shlex.split(string.Template(unit["ExecStart"]).substitute(values))
    ingest = processes.start("ingest", [*SETWATT, *words])
    ingest.wait_for("ingesting")
    with Tap(broker.port, as_the_gateway) as tap:
        deliver(tap, chain)
    assert ingest.stop() == 0 and (etc / "telemetry.db").exists()
