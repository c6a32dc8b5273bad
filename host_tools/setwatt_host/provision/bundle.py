"""Makes a signed bundle. The gateway's reader is `setwatt.update.bundle`."""

import hashlib
import hmac
import json
import secrets
import time
from dataclasses import dataclass
from typing import Any, Literal

from setwatt import VERSION
from setwatt.update.bundle import MAGIC, MAX_BUNDLE_BYTES, part_of
from setwatt_host.errors import InputError
from setwatt_host.provision import contents
from setwatt_host.provision.board_config import board_warnings, compile_for_board
from setwatt_host.provision.update_key import UpdateKey
from setwatt_host.site.fields import SerialKeys
from setwatt_host.site.model import Site
from setwatt_host.site.readiness import check_files

Target = Literal["board", "linux"]
Only = Literal["config", "certificates"]

_PARTS = {
    None: ["code", "config", "certificates"],
    "config": ["config", "certificates"],
    "certificates": ["certificates"],
}


@dataclass(frozen=True)
class Draft:
    """A bundle that is not signed yet."""

    manifest: dict[str, Any]
    files: contents.Files
    warnings: list[str]

    def signed(self, key: UpdateKey) -> bytes:
        nonce, secret = secrets.token_hex(16), key.secret_for(self.manifest["gateway"])
        body = bytearray()
        for path, content in sorted(self.files.items()):
            if part_of(path) != "code":
                content = _encrypt(secret, (nonce + path).encode(), content)
            body += bytes([len(path)]) + path.encode("ascii") + len(content).to_bytes(4) + content
        sealed = {
            "nonce": nonce,
            "body_bytes": len(body),
            "body_sha256": hashlib.sha256(body).hexdigest(),
        }
        manifest = json.dumps(self.manifest | sealed, separators=(",", ":")).encode()
        head = MAGIC + len(manifest).to_bytes(2) + manifest
        bundle = head + key.sign(head) + body
        limit = MAX_BUNDLE_BYTES[self.manifest["target"]]
        if len(bundle) > limit:
            raise InputError(
                f"The bundle is over the gateway's limit of {limit >> 10} KiB. "
                "Keep only the CAs that the site needs in its ca files."
            )
        return bundle


def serial_now() -> int:
    return time.time_ns() // 1_000_000


def likely_target(site: Site) -> Target:
    ports = [table.serial for _, table in site.tables() if isinstance(table, SerialKeys)]
    return "board" if site.board or any(isinstance(port, int) for port in ports) else "linux"


def draft_bundle(
    site: Site,
    target: Target,
    only: Only | None = None,
    with_keys: bool = False,
    healthy_s: int = 60,
    serial: int | None = None,
    code: dict[Target, contents.Files] | None = None,
) -> Draft:
    """Raises InputError. `code` keeps what was compiled from one call to the next."""
    warnings, parts = check_files(site), list(_PARTS[only])
    if target == "board":
        config = compile_for_board(site)
        warnings += board_warnings(site) if "config" in parts else []
    else:
        config = site.compile()
    files = contents.configuration(config)
    if "code" in parts:
        code = {} if code is None else code
        if target not in code:
            code[target] = contents.board_code() if target == "board" else contents.linux_code()
        files |= code[target]
    if with_keys:
        if target != "board":
            raise InputError("--with-keys is for boards. On Linux, replace the files in place.")
        files |= contents.key_files(site, ".key", ".password")
        parts.append("keys")
    files = {path: content for path, content in files.items() if part_of(path) in parts}
    if not files:
        raise InputError("The site names no certificates. Leave out --only certificates.")
    manifest = {
        "gateway": site.gateway.id,
        "target": target,
        "serial": serial or serial_now(),
        "firmware": VERSION,
        "parts": parts,
        "healthy_s": healthy_s,
    }
    return Draft(manifest, files, warnings)


def _encrypt(secret: bytes, label: bytes, plain: bytes) -> bytes:
    # HMAC in counter mode, since SHA-256 is all that the firmware has on both runtimes.
    counters = range(-(-len(plain) // hashlib.sha256().digest_size))
    pad = b"".join(hmac.digest(secret, n.to_bytes(4) + label, "sha256") for n in counters)
    return bytes(a ^ b for a, b in zip(plain, pad, strict=False))
