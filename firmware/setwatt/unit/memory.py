"""Carries a unit's standing orders over a restart or a power cut, in three files.

`<unit>.agc` has the AGC state, and the console keeps `<unit>.hold`; every release reads both.
`<unit>.orders` has the rest, and the time at which the gateway was last known to be running.
"""

import asyncio
import binascii
import json

from setwatt.codec import cbor
from setwatt.control import standing
from setwatt.control.states import AGC_ACTIVE, AGC_OFF, AGC_STATE_NAMES
from setwatt.platform import files, runtime
from setwatt.platform.clock import Clock
from setwatt.unit import Unit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_VERSION = 1
_MAX_FILE_BYTES = 512
# The ISO may have sent three basepoints to a gateway that has been gone for so long.
TOO_OLD_MS = 900_000
# A little longer than the time between basepoints, whose writes then serve.
_RENEW_MS = 330_000
# After a burst, writes are so far apart. That spares the flash, and paces the retries.
_REST_MS = 2000
_BURST = 4
# A basepoint that keeps changing within this is not stored: the next one will come as soon.
_CALM_MS = 60_000
# An assumed basepoint that setpoints are moving matters only to the record, and can wait so long.
_GUESS_MS = 30_000
_CLOCK_SLACK_MS = 2000


class Memory:
    def __init__(self, unit: Unit, clock: Clock, folder: str, last_record_s: "int | None") -> None:
        """Make it before any link starts, so that no order can get in first."""
        self._unit = unit
        self._clock = clock
        self._folder = folder
        self._path = "%s/%s" % (folder, unit.id)
        self._writing = asyncio.Lock()
        self._task: "asyncio.Task[None] | None" = None
        self._started_ms = now_ms = clock.now_ms()
        self._rested_ms = now_ms - _BURST * _REST_MS
        self._look_ms = self._changed_ms = self._renew_ms = now_ms
        self._changes = 0
        self._guess_kw: "int | None" = None
        # What the AGC state's file says, or None if that is not known.
        self._state = self._read_state()
        if self._state is not None and self._state != AGC_ACTIVE:
            unit.controller.inherit(now_ms, self._state)
        self._read_hold()
        self._utc_offset = 0
        # The time and the orders that were read, for as long as their age may yet be revised.
        self._found: "list[Any] | None" = self._read_orders(last_record_s)
        if self._found:
            standing.restore_undated(unit.controller, now_ms, self._found[1])
        self.note_clock()
        self._levels = standing.levels(unit.controller)
        self._stored = self._summary(now_ms)
        if self._found and not clock.is_set():
            self._renew_ms += _RENEW_MS  # the file is left alone until it can be dated
        unit.on_order = self.review

    def note_clock(self) -> None:
        """The clock has been set, or has stepped: date the orders again."""
        now_ms, controller = self._clock.now_ms(), self._unit.controller
        offset = self._clock.utc_ms() - now_ms
        if abs(offset - self._utc_offset) < _CLOCK_SLACK_MS:
            return
        self._utc_offset, self._renew_ms = offset, now_ms
        if not self._found or not self._clock.is_set():
            return
        stamp_ms, saved = self._found
        age_ms = self._clock.utc_ms() - (stamp_ms or 0)
        if -_CLOCK_SLACK_MS <= age_ms - (now_ms - self._started_ms) <= TOO_OLD_MS:
            standing.restore_dated(controller, now_ms, saved, now_ms - max(age_ms, 0))
        elif now_ms > self._started_ms and controller.dispatch.basepoint.is_restored:
            # A clock without a battery starts from where it stopped, which made them look young.
            controller.dispatch.basepoint.forget(lost=True)

    def after_cycle(self) -> None:
        if self._clock.now_ms() >= self._look_ms:
            self.review()

    def review(self) -> None:
        """Start a write at once, if one is due."""
        now_ms = self._clock.now_ms()
        self._look_ms = now_ms + _REST_MS
        if now_ms - self._started_ms > TOO_OLD_MS:
            self._found = None
        levels = standing.levels(self._unit.controller)
        if now_ms - self._changed_ms >= _CALM_MS:
            self._changes = 0
        if levels != self._levels:
            self._levels, self._changed_ms = levels, now_ms
            self._changes = min(self._changes + 1, _BURST + 1)
        controller = self._unit.controller
        is_fitted = controller.basepoint_assumed and controller.assigned_kw
        if is_fitted and controller.basepoint_kw != self._guess_kw:
            self._guess_kw = controller.basepoint_kw
            self._renew_ms = min(self._renew_ms, now_ms + _GUESS_MS)
        if self._summary(now_ms) == self._stored and now_ms < self._renew_ms:
            return
        if self._writing.locked() or now_ms < self._rested_ms:
            self._look_ms = now_ms
            return
        self._rested_ms = max(self._rested_ms, now_ms - _BURST * _REST_MS) + _REST_MS
        # Not one of the gateway's tasks, which a stop would abandon halfway through.
        self._task = asyncio.create_task(self.save())

    async def save(self, is_last: bool = False) -> None:
        async with self._writing:
            now_ms, controller = self._clock.now_ms(), self._unit.controller
            summary = self._summary(now_ms)
            is_undated = self._found and not self._clock.is_set()
            if summary == self._stored and now_ms < self._renew_ms and (is_undated or not is_last):
                return
            stamp_ms = self._clock.utc_ms() if self._clock.is_set() else None
            saved = standing.snapshot(controller, now_ms, is_last, self._changes > _BURST)
            content = cbor.encode([_VERSION, stamp_ms, is_last, saved])
            state = controller.dispatch.agc.lasting_state
            try:
                await runtime.off_loop(self._write, state, content + _checksum(content))
            except OSError as error:
                detail = "a restart may bring back an older state, since %s; fix the disk"
                self._unit.journal.alarm("agc_state_unsaved", detail % files.reason(error))
                return
            self._stored, self._renew_ms = summary, now_ms + _RENEW_MS
            self._unit.journal.clear("agc_state_unsaved")
        if not is_last:
            self.review()  # an order may have come meanwhile

    def _summary(self, now_ms: int) -> "tuple[Any, ...]":
        levels = None if self._changes > _BURST else self._levels
        return levels, standing.gist(self._unit.controller, now_ms)

    def _write(self, state: int, orders: bytes) -> None:
        files.make_folder(self._folder)
        if state != self._state:
            if state == AGC_ACTIVE:
                files.remove(self._path + ".agc")
            else:
                content = json.dumps({"version": _VERSION, "state": AGC_STATE_NAMES[state]})
                files.replace(self._path + ".agc", content.encode())
            self._state = state
        files.replace(self._path + ".orders", orders)

    def _read_state(self) -> "int | None":
        try:
            if not files.exists(self._path + ".agc"):
                return AGC_ACTIVE
        except OSError as error:
            self._unit.journal.event("agc_state_unknown", files.reason(error))
            return None  # no disk fault stops control
        try:
            saved = json.loads(files.read(self._path + ".agc", 0, _MAX_FILE_BYTES))
            if saved["version"] == _VERSION:
                return AGC_STATE_NAMES.index(saved["state"])
        except (OSError, ValueError, TypeError, KeyError):
            pass
        self._unit.journal.event("agc_state_unknown", "its file is damaged, so OFF is assumed")
        return AGC_OFF

    def _read_hold(self) -> None:
        try:
            if files.exists(self._path + ".hold"):
                self._unit.journal.event("hold_restored", "it was held before the restart")
                self._unit.controller.hold()
        except OSError as error:
            self._unit.journal.event("hold_unknown", files.reason(error))

    def _read_orders(self, last_record_s: "int | None") -> "list[Any] | None":
        basepoint, why = self._unit.controller.dispatch.basepoint, "their file is damaged"
        try:
            if not files.exists(self._path + ".orders"):
                if last_record_s is not None:  # under a release that kept no orders
                    basepoint.forget(lost=False)
                return None
            content = files.read(self._path + ".orders", 0, _MAX_FILE_BYTES)
            if content[-4:] == _checksum(content[:-4]):
                fields = cbor.decode(content[:-4])
                if fields[0] == _VERSION:
                    _, stamp_ms, is_last, saved = fields
                    # Later records are those of a release, or a run, that did not keep the file.
                    due_ms = (stamp_ms or 0) + (0 if is_last else _RENEW_MS) + 2 * _REST_MS
                    return [stamp_ms if 1000 * (last_record_s or 0) <= due_ms else None, saved]
        except OSError as error:
            why = files.reason(error)
        except ValueError:
            pass
        self._unit.journal.event("orders_unknown", why)
        basepoint.forget(lost=True)
        return None


def _checksum(content: bytes) -> bytes:
    return binascii.crc32(content).to_bytes(4, "big")
