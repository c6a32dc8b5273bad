"""Carries each unit's AGC state over a restart, which must not undo an OFF, a TEST or a trip."""

import asyncio
import json

from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_STATE_NAMES
from setwatt.platform import files, runtime
from setwatt.platform.clock import Clock
from setwatt.unit import Unit

_VERSION = 1
_MAX_FILE_BYTES = 128
# Spares the flash from a master that keeps changing its order, and paces the retries.
_REST_MS = 2000


class AgcMemory:
    """A unit has a file only while a restart would leave it other than ACTIVE."""

    def __init__(self, units: "list[Unit]", clock: Clock, folder: str) -> None:
        """Make it before any link starts, so that no order can get in first."""
        self._units = units
        self._paths = {unit.id: "%s/%s.agc" % (folder, unit.id) for unit in units}
        # What each unit's file says, or None if that is not known.
        self._saved = {unit.id: self._read(unit) for unit in units}
        self._writing = asyncio.Lock()
        self._task: "asyncio.Task[None] | None" = None
        self._rest_until_ms = 0
        for unit in units:
            state = self._saved[unit.id]
            if state is not None and state != AGC_ACTIVE:
                unit.controller.inherit(clock.now_ms(), state)

    def after_cycle(self) -> None:
        for unit in self._units:
            if unit.controller.dispatch.agc.lasting_state == self._saved[unit.id]:
                unit.journal.clear("agc_state_unsaved")
            elif runtime.wire_ms() >= self._rest_until_ms and not self._writing.locked():
                self._rest_until_ms = runtime.wire_ms() + _REST_MS
                # Not one of the gateway's tasks, which a stop would abandon halfway through.
                self._task = asyncio.create_task(self.save())

    async def save(self) -> None:
        async with self._writing:
            for unit in self._units:
                state = unit.controller.dispatch.agc.lasting_state
                if state != self._saved[unit.id]:
                    await self._write(unit, state)

    def _read(self, unit: Unit) -> "int | None":
        try:
            if not files.exists(self._paths[unit.id]):
                return AGC_ACTIVE
        except OSError as error:
            unit.journal.event("agc_state_unknown", files.reason(error))
            return None  # no disk fault stops control
        try:
            saved = json.loads(files.read(self._paths[unit.id], 0, _MAX_FILE_BYTES))
            if saved["version"] == _VERSION:
                return AGC_STATE_NAMES.index(saved["state"])
        except (OSError, ValueError, TypeError, KeyError):
            pass
        unit.journal.event("agc_state_unknown", "its file is damaged, so OFF is assumed")
        return AGC_OFF

    async def _write(self, unit: Unit, state: int) -> None:
        try:
            if state == AGC_ACTIVE:
                await runtime.off_loop(files.remove, self._paths[unit.id])
            else:
                content = json.dumps({"version": _VERSION, "state": AGC_STATE_NAMES[state]})
                await runtime.off_loop(files.replace, self._paths[unit.id], content.encode())
            self._saved[unit.id] = state
        except OSError as error:
            detail = "a restart may bring back an older state, since %s; mend the disk"
            unit.journal.alarm("agc_state_unsaved", detail % files.reason(error))
