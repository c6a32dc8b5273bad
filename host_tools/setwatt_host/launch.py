"""Finds the firmware, and starts it on Linux under CPython or MicroPython."""

import hashlib
import importlib.util
import json
import os
import shutil
import sys
from pathlib import Path

import setwatt
from setwatt.certificates import tls_files
from setwatt.settings import Config
from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError

RUNTIMES = ("cpython", "micropython")
FIRMWARE_PARENT = Path(setwatt.__file__).parent.parent
# A wheel carries board/esp32 inside this package; a checkout has it at its root.
_PACKAGED = Path(__file__).with_name("provision") / "esp32"
ESP32_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "board" / "esp32"
MICROPYTHON_HEAP = "8M"


def micropython_command() -> list[str]:
    """MicroPython's unix port: the one in this environment's wheel, or else the one on PATH."""
    if importlib.util.find_spec("micropython_unix"):
        # The wheel ships the interpreter as an extension module, which takes over the process.
        return [sys.executable, "-Pc", "import micropython_unix as m; raise SystemExit(m.main())"]
    if found := shutil.which("micropython"):
        return [found]
    raise InputError(
        "MicroPython is not installed. Put its unix port (1.28 or later) on PATH, "
        "or use --runtime cpython."
    )


def micropython_environment(*folders: Path) -> dict[str, str]:
    search = [".frozen", FIRMWARE_PARENT, *folders]
    return os.environ | {"MICROPYPATH": ":".join(map(str, search))}


def firmware_command(config: Config, runtime: str) -> tuple[list[str], dict[str, str]]:
    """Write the compiled site to its state folder; return the command and environment to run it."""
    content = json.dumps(config | {"installed": _fingerprints(config)}).encode()
    arguments = ["-m", "setwatt", _store(Path(config["gateway"]["state"]), content)]
    if runtime == "micropython":
        heap = ["-X", f"heapsize={MICROPYTHON_HEAP}"]
        return [*micropython_command(), *heap, *arguments], micropython_environment()
    return [sys.executable, "-P", *arguments], dict(os.environ)


def _store(state: Path, content: bytes) -> str:
    """A path to `content`. A bad disk must not keep control from starting, so memory will do."""
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(state / "config.json", content)
    except OSError:
        if not hasattr(os, "memfd_create"):
            raise
        descriptor = os.memfd_create("config.json", 0)  # it stays open across exec
        os.write(descriptor, content)
        return f"/proc/{os.getpid()}/fd/{descriptor}"
    return str(state / "config.json")


def _fingerprints(config: Config) -> dict[str, str]:
    """Lets a gateway that runs an update notice changes here, which the update would hide."""
    paths = [Path(tls[key]) for _, tls, key in tls_files(config) if key != "key"]
    parts = {
        "config": json.dumps([setwatt.VERSION, config], sort_keys=True).encode(),
        "certificates": b"".join(path.read_bytes() for path in paths if path.is_file()),
    }
    return {name: hashlib.sha256(part).hexdigest()[:16] for name, part in parts.items()}
