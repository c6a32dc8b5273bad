"""A whole gateway whose own parts fail, hang or stop."""

import json

from pymodbus.constants import ExcCodes

from setwatt.dnp3 import codes
from support.mqtt_tap import Tap
from support.portable import cues
from support.processes import wait_until


def on_control(plant):
    return [point.value for point in plant.master.ask(codes.READ, "010217 02 01 21")]


def test_a_unit_whose_control_raises_goes_off_control_alone_and_comes_back(plant):
    plant.start().order(101, 102)
    plant.run(1)
    plant.cue(cues.FAIL_CONTROL)
    plant.run(2)
    plant.order(103, 104)
    beats = [unit.heartbeat for unit in plant.units]
    plant.run(8)
    assert (plant.registers_mw(), on_control(plant)) == ([101, 104], [False, True])
    assert plant.units[0].heartbeat == beats[0] and plant.units[1].heartbeat != beats[1]
    log = plant.gateway.output()
    assert "task_failed: the control of g1 failed" in log and log.count("Traceback") == 1
    assert f"recorded g1 {cues.FAIL_CONTROL}" not in log and log.count("recorded g2") >= 3

    plant.cue()
    plant.run(3)
    assert (plant.registers_mw(), on_control(plant)) == ([103, 104], [True, True])


def test_the_iso_is_told_while_a_unit_refuses_its_setpoints(plant, mosquitto, monkeypatch):
    async def refuse_writes(function, *request):
        if function == 16 and is_refusing:
            return ExcCodes.ILLEGAL_VALUE
        return await answer(function, *request)

    def following():
        statuses = [json.loads(each) for each in tap.payloads("status")]
        return statuses and [unit["following"] for unit in statuses[-1]["units"]]

    is_refusing, answer = True, plant.units[0]._on_request
    monkeypatch.setattr(plant.units[0], "_on_request", refuse_writes)
    with Tap(mosquitto.port) as tap:
        plant.start(f'[mqtt]\nurl = "{mosquitto.url}"').order(101, 102)
        plant.run(4)
        assert (plant.registers_mw(), on_control(plant)) == ([None, 102], [False, True])
        wait_until(lambda: following() == [False, True], "the status")
    is_refusing = False
    plant.run(2)
    assert (plant.registers_mw(), on_control(plant)) == ([101, 102], [True, True])


def test_no_heartbeat_is_earned_while_every_unit_fails(plant):
    plant.start().order(101, 102)
    plant.run(2)
    for unit in plant.units:
        unit.frequency_hz = cues.FAIL_CONTROL / 1000
    plant.run(2)
    beats = [unit.heartbeat for unit in plant.units]
    plant.run(5)
    assert all(beats) and [unit.heartbeat for unit in plant.units] == beats


def test_scoring_that_raises_costs_no_record_and_no_command(plant):
    plant.cue(cues.FAIL_SCORING)
    plant.start().run(8)
    plant.order(101, 102)
    plant.run(1)
    assert plant.registers_mw() == [101, 102]
    log = plant.gateway.output()
    assert "task_failed: the scoring of g1 failed" in log
    assert log.count(f"recorded g1 {cues.FAIL_SCORING}") == log.count("recorded g2") >= 2


def test_control_goes_on_while_dns_hangs_and_a_stop_does_not_wait_for_it(plant):
    mqtt = '[mqtt]\nurl = "mqtt://broker.invalid"\nallow_plaintext = true'
    plant.start(mqtt, stepped_from_s=None).order(101, 102)
    wait_until(lambda: plant.registers_mw() == [101, 102], "the setpoints")
    plant.cue(cues.STOP)
    assert plant.gateway.wait(30) == 0
    assert plant.gateway.output().endswith("still asking for broker.invalid\n")


def test_a_stop_leaves_the_retained_status_offline(plant, mosquitto):
    def online():
        """What a dashboard that connects now is told."""
        with Tap(mosquitto.port) as tap:
            return json.loads(wait_until(lambda: tap.payloads("status"))[0])["online"]

    plant.start(f'[mqtt]\nurl = "{mosquitto.url}"\nkeepalive_seconds = 600', stepped_from_s=None)
    assert online()
    plant.cue(cues.STOP_AND_LINGER)
    plant.gateway.wait_for("lingering")
    wait_until(lambda: not online(), "the last will")
    assert plant.gateway.poll() is None
