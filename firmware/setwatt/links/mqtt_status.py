"""The retained status message. It is for dashboards: unsigned, and never used for settlement."""

import json

from setwatt import VERSION
from setwatt.control.states import AGC_STATE_NAMES, UNIT_MODE_NAMES, WAIT_NAMES
from setwatt.gateway import Gateway
from setwatt.platform import vitals
from setwatt.unit import Unit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

OFFLINE = b'{"version": 1, "online": false}'
_MOST_ALARMS = 16


def status_json(gateway: Gateway) -> bytes:
    alarms = gateway.journal.active_alarms()[:_MOST_ALARMS]
    status = {
        "version": 1,
        "online": True,
        "time": gateway.clock.utc_ms() // 1000,
        "firmware": VERSION,
        "bundle": gateway.bundle,
        "on_trial": gateway.on_trial,
        "spool": gateway.telemetry.status(),
        "vitals": vitals.figures(),
        "alarms": [{"name": a.name, "unit": a.unit, "detail": a.detail} for a in alarms],
        "units": [_unit_status(unit) for unit in gateway.units],
    }
    return json.dumps(status).encode()


def _unit_status(unit: Unit) -> "dict[str, Any]":
    def thousandths(name: str) -> "float | None":
        value = unit.value(name)
        return None if value is None else value / 1000

    status: "dict[str, Any]" = {
        "id": unit.id,
        "following": unit.explain()[0],
        "setpoint_mw": thousandths("setpoint"),
        "actual_mw": thousandths("actual"),
        "command_mw": thousandths("command"),
        "agc_state": AGC_STATE_NAMES[unit.controller.agc_state],
        "unit_mode": UNIT_MODE_NAMES[unit.controller.unit_mode],
        "waiting_for": WAIT_NAMES[unit.controller.waiting_for],
        "score": thousandths("score"),
    }
    if unit.members:
        status["members"] = [_unit_status(member) for member in unit.members]
    return status
