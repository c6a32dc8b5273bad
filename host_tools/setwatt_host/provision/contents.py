"""The files that make a gateway, by their paths in an image or a slot."""

import ast
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import setwatt
from setwatt.certificates import tls_files
from setwatt.settings import Config
from setwatt.update.boot import CERTIFICATES, CONFIG
from setwatt_host.launch import ESP32_FOLDER
from setwatt_host.provision.compiling import compile_module
from setwatt_host.site.model import Site

Files = dict[str, bytes]

_FIRMWARE = Path(setwatt.__file__).parent
_LINUX_ONLY = (
    "*_cpython.py",
    "setwatt/__main__.py",
    "setwatt/settings.py",
    "platform/service.py",
    "service/linux.py",
    "platform/stepped_clock.py",
    "platform/tty_micropython.py",
    "platform/watchdog.py",
)


def linux_code() -> Files:
    """As source, which either runtime can run."""
    return {name: path.read_bytes() for name, path in _sources(_FIRMWARE).items()}


def board_code() -> Files:
    sources = _sources(_FIRMWARE) | _sources(ESP32_FOLDER / "setwatt_board")
    names = [name for name in sources if not any(map(Path(name).match, _LINUX_ONLY))]
    names = [name for name in names if _has_code(sources[name])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        compiled = pool.map(compile_module, names, [sources[name] for name in names])
        return dict(zip((name[:-3] + ".mpy" for name in names), compiled, strict=True))


def configuration(config: Config) -> Files:
    """config.json and the TLS files that it names. It then names them as a board has them."""
    config = json.loads(json.dumps(config))
    files = {}
    for role, tls, key in tls_files(config):
        files[f"{CERTIFICATES}/{role}"] = Path(tls[key]).read_bytes()
        tls[key] = f"/{CERTIFICATES}/{role}"
    return files | {CONFIG: json.dumps(config, separators=(",", ":")).encode()}


def key_files(site: Site, *suffixes: str) -> Files:
    """Those of them that the site has."""
    paths = (site.gateway.keys / (site.gateway.id + suffix) for suffix in suffixes)
    return {f"keys/{path.name}": path.read_bytes() for path in paths if path.exists()}


def _has_code(source: Path) -> bool:
    """A file takes a block of a slot, and a package needs none that holds only its docstring."""
    return not all(
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        for node in ast.parse(source.read_bytes()).body
    )


def _sources(package: Path) -> dict[str, Path]:
    paths = sorted(package.rglob("*.py"))
    return {path.relative_to(package.parent).as_posix(): path for path in paths}
