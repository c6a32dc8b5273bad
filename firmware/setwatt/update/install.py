"""Checks a bundle and unpacks it into the spare slot. The running slot is never touched."""

import binascii
import json

from setwatt import VERSION
from setwatt.certificates import tls_files
from setwatt.platform import files, imports, runtime
from setwatt.update.boot import CERTIFICATES, CONFIG
from setwatt.update.bundle import (
    MAX_BUNDLE_BYTES,
    PIECE_BYTES,
    Bundle,
    RefusedError,
    part_of,
    target_of,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.settings import Config, GatewaySettings
    from setwatt.update.slots import Slots


async def install(path: str, config: "Config", slots: "Slots") -> "dict[str, Any]":
    """The manifest, once the spare slot is whole. Raises RefusedError or OSError."""
    if files.size(path) > MAX_BUNDLE_BYTES[target_of(config)]:
        raise RefusedError("it is over %d KiB" % (MAX_BUNDLE_BYTES[target_of(config)] >> 10))
    bundle = await Bundle.open(path, *_read_enrolment(config["gateway"]))
    _check_manifest(bundle.manifest, config, slots.record["serial"])
    await bundle.check_body()
    entries = await bundle.entries()
    parts = bundle.manifest["parts"]
    if "config" not in parts:
        _check_roles([entry[0] for entry in entries], config)

    spare = slots.folder + "/" + slots.spare()
    await _remove(spare)
    try:
        await runtime.off_loop(files.make_folder, spare + "/" + CERTIFICATES)
        await _inherit(parts, slots.path_of(slots.record["active"]), spare)
        for entry in entries:
            for offset in range(0, entry[2] or 1, PIECE_BYTES):
                await _store(spare + "/" + entry[0], offset, await bundle.piece(entry, offset))
    except OSError:
        await _remove(spare)  # a full disk gets its room back
        raise
    return bundle.manifest


def _read_enrolment(gateway: "GatewaySettings") -> "tuple[bytes, bytes]":
    path = "%s/%s.update" % (gateway["keys"], gateway["id"])
    try:
        enrolment = json.loads(files.read(path))
        return binascii.unhexlify(enrolment["public_key"]), binascii.unhexlify(enrolment["secret"])
    except (OSError, ValueError, KeyError, TypeError):
        raise RefusedError("%s is missing or damaged; see `setwatt bundle --enrol`" % path)


def _check_manifest(manifest: "dict[str, Any]", config: "Config", last_serial: int) -> None:
    if manifest["gateway"] != config["gateway"]["id"]:
        raise RefusedError("it is for the gateway %s" % manifest["gateway"])
    if manifest["target"] != target_of(config):
        raise RefusedError("it is for another machine; use --target " + target_of(config))
    if manifest["serial"] <= last_serial:
        raise RefusedError(
            "its serial %d is not above %d, the last one tried here; make a new bundle"
            % (manifest["serial"], last_serial)
        )
    parts = manifest["parts"]
    if "code" in parts and "config" not in parts:
        raise RefusedError("it has code without the configuration for that code")
    if "config" in parts and "code" not in parts and manifest["firmware"] != VERSION:
        raise RefusedError(
            "its configuration is for setwatt %s, and this is %s; leave out --only"
            % (manifest["firmware"], VERSION)
        )


def _check_roles(paths: "list[str]", config: "Config") -> None:
    used = [CERTIFICATES + "/" + role for role, _, _ in tls_files(config)]
    for path in paths:
        if part_of(path) == CERTIFICATES and path not in used:
            raise RefusedError("the running site has no use for %s; use --only config" % path)


async def _inherit(parts: "list[str]", active: "str | None", spare: str) -> None:
    """Copy what the bundle leaves as it is. A configuration always goes with its own code."""
    has_config = active is not None and files.exists(active + "/" + CONFIG)
    if "code" not in parts and ("config" in parts or has_config):
        for package in imports.PACKAGES:
            await _copy(imports.running_from() + package, spare + "/" + package)
    if active and "config" not in parts:
        for name in (CONFIG, CERTIFICATES):
            await _copy(active + "/" + name, spare + "/" + name)


async def _copy(source: str, target: str) -> None:
    if files.is_folder(source):
        for name in await runtime.off_loop(files.names, source):
            if name != "__pycache__":
                await _copy(source + "/" + name, target + "/" + name)
    elif files.exists(source):
        for offset in range(0, files.size(source) or 1, PIECE_BYTES):
            await _store(
                target, offset, await runtime.off_loop(files.read, source, offset, PIECE_BYTES)
            )


async def _store(path: str, offset: int, data: bytes) -> None:
    if not offset:
        await runtime.off_loop(files.make_folder, path.rpartition("/")[0])
    await runtime.off_loop(files.append if offset else files.replace, path, data)


async def _remove(path: str) -> None:
    """A file at a time: a whole slot takes seconds to remove from flash."""
    if files.is_folder(path):
        for name in await runtime.off_loop(files.names, path):
            await _remove(path + "/" + name)
    await runtime.off_loop(files.remove, path)
