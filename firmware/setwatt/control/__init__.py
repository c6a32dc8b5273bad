"""Setpoint in, command out. No I/O, no clock and no floats: kW, mHz and ms are arguments.

    orders ─ sources ─ dispatch ─┐ what the ISO wants
    console ─ local ─────────────┼─ controller ─ shaper ─ command, or else safe_state
    readings ─ health ───────────┘ what the unit can do

A part that the site or the ISO may never use is imported on first use, to spare a board's memory.
"The manual" is Attachment C of the NYISO Ancillary Services Manual.
"""

from setwatt.control.controller import Controller

__all__ = ["Controller"]
