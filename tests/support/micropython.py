import subprocess

from setwatt_host.errors import InputError
from setwatt_host.launch import ESP32_FOLDER, micropython_command, micropython_environment
from support.needs import PROJECT, lacking, program

_NPM_PACKAGE = PROJECT / ".venv/node_modules/@micropython/micropython-webassembly-pyscript"


def micropython(heap="8M"):
    """The command that starts MicroPython."""
    try:
        return [*micropython_command(), "-X", f"heapsize={heap}"]
    except InputError:
        return lacking("MicroPython is not installed")


def environment():
    return micropython_environment(PROJECT / "tests", ESP32_FOLDER)


def run_micropython(*arguments, heap="8M", **options):
    """Run to the end, with the firmware, the board's code and `support.portable` on the path."""
    options.setdefault("env", environment())
    command = [*micropython(heap), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def run_on_32_bits(path, only):
    """Run a file of tests/core on the build that `scripts/install-test-peers` takes from npm."""
    if not _NPM_PACKAGE.is_dir():
        lacking("npm's 32-bit MicroPython is not installed")
    script = PROJECT / "tests/support/micropython32.mjs"
    command = [program("node"), script, _NPM_PACKAGE, PROJECT, path, only]
    return subprocess.run(command, capture_output=True, text=True)
