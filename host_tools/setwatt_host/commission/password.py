"""Sets the console's password. `setwatt.console.access` gives the file's format."""

import hashlib
import json
import os
import secrets
from pathlib import Path

from setwatt.console.access import MAX_ITERATIONS, PASSWORD_SUFFIX, PASSWORD_VERSION
from setwatt.console.editor import MAX_LINE
from setwatt_host.atomic_files import write_private
from setwatt_host.errors import InputError
from setwatt_host.site.model import Site

MIN_LENGTH = 8
# A board stretches the password in Python at every login, so this is as many as it can bear.
USUAL_ITERATIONS = 10_000
_SALT_BYTES = 16


def set_password(site: Site, password: str, iterations: int = USUAL_ITERATIONS) -> Path:
    """Returns the file that now holds its salted hash."""
    if not MIN_LENGTH <= len(password) <= MAX_LINE:
        raise InputError(
            f"The password has {len(password)} characters. Give {MIN_LENGTH} to {MAX_LINE}."
        )
    if not (password.isascii() and password.isprintable()):
        raise InputError(
            "The password has a character that terminals send in different ways. "
            "Use ASCII letters, digits, spaces and punctuation."
        )
    if not USUAL_ITERATIONS <= iterations <= MAX_ITERATIONS:
        raise InputError(f"--iterations: give {USUAL_ITERATIONS} to {MAX_ITERATIONS}.")
    folder = site.gateway.keys
    if not folder.is_dir():
        raise InputError(f"gateway.keys: {folder} does not exist. Make it with `setwatt init`.")
    salt = secrets.token_bytes(_SALT_BYTES)
    stored = {
        "version": PASSWORD_VERSION,
        "iterations": iterations,
        "salt": salt.hex(),
        "hash": hashlib.pbkdf2_hmac("sha256", password.encode(), salt, iterations).hex(),
    }
    path = folder / (site.gateway.id + PASSWORD_SUFFIX)
    write_private(path, json.dumps(stored).encode() + b"\n")
    _give_to_owner_of(folder, path)
    return path


def _give_to_owner_of(folder: Path, path: Path) -> None:
    """Under sudo, the gateway's own user must still be able to read the file."""
    owner = folder.stat()
    if path.stat().st_uid == 0 != owner.st_uid:
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
