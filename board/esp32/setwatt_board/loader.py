"""Decides between the gateway and safe mode. The flashed copy always runs, whatever the slot."""

import sys

import machine

from setwatt.update import boot
from setwatt_board import start_note

CONFIG_PATH = "/config.json"
SLOTS_FOLDER = "/slots"
# Loading the code and recovering the spool take a while. The gateway shortens this once it cycles.
_START_WITHIN_S = 120


def start() -> None:
    """Returns when the board should be reset."""
    reason = _why_the_last_start_failed()
    if reason and not boot.has_trial(SLOTS_FOLDER):
        start_note.write(b"")
        from setwatt_board import safe_mode

        safe_mode.run(reason, CONFIG_PATH, SLOTS_FOLDER)
        return
    start_note.write(start_note.STARTING)
    machine.WDT(timeout=_START_WITHIN_S * 1000)
    try:
        boot.launch(boot.read_config(CONFIG_PATH), SLOTS_FOLDER, "setwatt_board.service")
    except Exception as error:
        sys.print_exception(error)
        # A gateway that has cycled only needs a fresh start. Safe mode comes after a reset too,
        # because the watchdog cannot be stopped, and nothing but a control cycle may feed it.
        if start_note.read() == start_note.STARTING:
            start_note.write_failure(boot.describe(error))
    else:
        start_note.write(b"")


def _why_the_last_start_failed() -> "str | None":
    note = start_note.read()
    if note.startswith(start_note.FAILED):
        return note[len(start_note.FAILED) :].decode()
    if note != start_note.STARTING or machine.reset_cause() == machine.PWRON_RESET:
        return None  # the note may outlast a brown-out, which counts as a power-on
    if machine.reset_cause() == machine.WDT_RESET:
        return "no control cycle ran to its end within %d s of the start" % _START_WITHIN_S
    return "MicroPython crashed during the start"  # a panic is reported as a hard reset
