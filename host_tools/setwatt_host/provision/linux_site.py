"""Copies a site to where the systemd unit runs it. board/raspberry_pi/install calls this."""

import hashlib
import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError
from setwatt_host.site.fields import TlsKeys
from setwatt_host.site.load import load_site
from setwatt_host.site.model import Site
from setwatt_host.site.readiness import check_files, check_serial_ports

# Only these are copied: the folder may also hold the owner's update key, or other gateways' keys.
_KEY_SUFFIXES = (".key", ".pub", ".secret", ".password", ".update")
# The hash of each file as it was copied, which shows what has been changed on the gateway since.
_RECORD_NAME, _RECORD_VERSION = "installed.json", 1


def install_site(source: Path, target: Path, state: Path) -> None:
    """Nothing is written unless the site is sound. Raises InputError."""
    source = source.absolute()
    site = load_site(source)
    check_files(site)
    check_serial_ports(site, on_this_machine=True)
    with TemporaryDirectory() as scratch:
        # Read from another folder, the site shows which of its paths would not move with it.
        moved = Path(scratch)
        shutil.copy(source / "site.toml", moved)
        names = _files_of(load_site(moved), moved, state)
    contents = {name: (source / name).read_bytes() for name in names if (source / name).exists()}
    _check_same_gateway(site, target, state)
    if source.resolve() != target.resolve():
        _copy(contents, source, target)
    if not (target / "state").is_symlink():
        (target / "state").symlink_to(state)


def _copy(contents: dict[Path, bytes], source: Path, target: Path) -> None:
    """A limit edited or a key rotated on the gateway must not be undone by an older copy."""
    copied = _read_record(target / _RECORD_NAME)
    for name, content in contents.items():
        path, new = target / name, _hash(content)
        if path.exists() and _hash(path.read_bytes()) not in (new, copied.get(str(name))):
            raise InputError(
                f"{path} was changed on this machine, and differs from the one in {source}. "
                f"To keep it, copy it there, or give {target} as the site's folder; "
                "to replace it, remove it."
            )
        copied[str(name)] = new
    record = json.dumps({"version": _RECORD_VERSION, "sha256": copied}).encode()
    for name, content in (contents | {Path(_RECORD_NAME): record}).items():
        for folder in reversed(name.parents):
            (target / folder).mkdir(mode=0o700, exist_ok=True, parents=True)
        write_private(target / name, content)


def _read_record(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads(path.read_bytes())["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _files_of(site: Site, folder: Path, state: Path) -> list[Path]:
    if site.gateway.state not in (folder / "state", state):
        raise InputError(
            f"gateway.state: the service can write only to {state}. Remove the key from site.toml."
        )
    paths = [("gateway.keys", site.gateway.keys / (site.gateway.id + end)) for end in _KEY_SUFFIXES]
    for name, table in site.tables():
        if isinstance(table, TlsKeys):
            paths += [(f"{name}.{key}", getattr(table, key)) for key in ("ca", "cert", "key")]
    for key, path in paths:
        if path and not path.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"{key}: the service may not be able to read it there. Move it into the site's "
                "folder, and give its path relative to site.toml."
            )
    return [*(path.relative_to(folder) for _, path in paths if path), Path("site.toml")]


def _check_same_gateway(site: Site, target: Path, state: Path) -> None:
    installed = [path.stem for path in target.rglob("*.secret")]
    if installed and site.gateway.id not in installed:
        raise InputError(
            f"This machine is the gateway {installed[0]}, not {site.gateway.id}. To change that, "
            f"let it send its telemetry, then remove {target} and {state}."
        )


if __name__ == "__main__":
    try:
        install_site(*map(Path, sys.argv[1:]))
    except InputError as error:
        print("Error:", error, file=sys.stderr)
        sys.exit(2)
