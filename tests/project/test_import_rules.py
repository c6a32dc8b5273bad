"""The rules that keep one core running, with the same results, on both runtimes.

Which part may import which is import-linter's to hold: see pyproject.toml.
"""

import ast

import pytest

from support.needs import PROJECT

FIRMWARE = PROJECT / "firmware/setwatt"
WITHOUT_IO = ("control", "metrics", "dnp3", "modbus", "mqtt")
INTEGERS_ONLY = ("control", "metrics", "telemetry", "spool", "unit", "codec")
PURE_MODULES = {"array", "binascii", "collections", "hashlib", "json", "random", "re", "struct"}
WITH_IO = {"asyncio", "errno", "gc"}


def imports(source):
    """The modules that are imported when the code runs; those for type checking are not."""
    pending = [ast.parse(source)]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
            pending += node.orelse
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        else:
            pending += ast.iter_child_nodes(node)


def forbidden_imports(relative_path, source):
    package = relative_path.split("/")[0]
    if package in ("platform", "__main__.py", "settings.py"):
        return
    allowed = PURE_MODULES | {"setwatt"} | (set() if package in WITHOUT_IO else WITH_IO)
    for name in imports(source):
        if name.partition(".")[0] not in allowed or name.startswith("setwatt.settings"):
            yield f"{relative_path} imports {name}"


def floats(relative_path, source):
    for node in ast.walk(ast.parse(source)):
        if (
            (isinstance(node, ast.Constant) and isinstance(node.value, float))
            or isinstance(getattr(node, "op", None), ast.Div)
            or (isinstance(node, ast.Name) and node.id in ("float", "math"))
        ):
            yield f"{relative_path}:{node.lineno}"


def sources(*packages):
    paths = [path for package in packages for path in (FIRMWARE / package).rglob("*.py")]
    assert paths
    return [(path.relative_to(FIRMWARE).as_posix(), path.read_text()) for path in paths]


def test_the_firmware_keeps_the_import_rules():
    assert [fault for each in sources("") for fault in forbidden_imports(*each)] == []


def test_the_core_uses_integers_only():
    assert [fault for each in sources(*INTEGERS_ONLY) for fault in floats(*each)] == []


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("links/mqtt.py", "import socket"),
        ("console/shell.py", "from typing import Any"),
        ("control/ramp.py", "def f():\n    from setwatt.settings import Config"),
        ("dnp3/link.py", "import asyncio"),
        ("metrics/pjm.py", "import time"),
    ],
)
def test_a_forbidden_import_is_caught(path, source):
    assert list(forbidden_imports(path, source))


@pytest.mark.parametrize("source", ["x = 0.5", "x = a / b", "x /= 2", "x = float(a)"])
def test_a_float_is_caught(source):
    assert list(floats("control/ramp.py", source))
