"""The gateway: one package, the same files on MicroPython and CPython."""

VERSION = "0.2.0"
