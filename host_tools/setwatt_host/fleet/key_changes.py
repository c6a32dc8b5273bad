"""Listing, adding and revoking keys. A running ingest sees each change at once."""

import hashlib
import time
from dataclasses import dataclass
from pathlib import Path

from setwatt_host.atomic_files import write_private
from setwatt_host.batches.payload import read_batch
from setwatt_host.errors import InputError
from setwatt_host.keys.folder import (
    KeptRun,
    PublicKey,
    Revocation,
    check_folder,
    is_gateway_id,
    listed_gateways,
    read_public_keys,
    write_public_keys,
    write_revocations,
)
from setwatt_host.keys.gateway_keys import read_secret
from setwatt_host.keys.trust import Trust
from setwatt_host.store import rows
from setwatt_host.store.database import Database, Location
from setwatt_host.store.schema import open_store
from setwatt_host.words import when


@dataclass(frozen=True)
class ListedKey:
    gateway: str
    fingerprint: str
    # "given", "handed over" or "revoked".
    state: str
    has_secret: bool


@dataclass(frozen=True)
class Revoked:
    revocations: list[Revocation]
    # Keys that the kept history handed over to, which the folder now lists in their own right.
    successors: list[PublicKey]


def list_keys(folder: Path, db: Location | None = None) -> list[ListedKey]:
    """With `db`, also the keys that its stored handovers introduce."""
    check_folder(folder)
    trusts = [Trust(folder, gateway) for gateway in listed_gateways(folder)]
    if db is not None:
        with open_store(db) as database:
            for trust in trusts:
                trust.follow_handovers(rows.stored_handovers(database, trust.gateway))
    return [
        ListedKey(
            trust.gateway,
            key.fingerprint,
            "revoked"
            if key in trust.revocations
            else "given"
            if key in trust.given
            else "handed over",
            (folder / f"{trust.gateway}.secret").exists(),
        )
        for trust in trusts
        for key in trust.known
    ]


def add_keys(folder: Path, source: Path, replace_secret: bool = False) -> list[PublicKey]:
    """Trust the keys in `source`, an <id>.pub, and copy the <id>.secret beside it if there is one.

    Returns the keys that are new. No private key is ever copied.
    """
    gateway = source.stem
    if source.suffix != ".pub" or not is_gateway_id(gateway) or not source.exists():
        raise InputError(f"{source} is not a gateway's public key. Name its keys/<id>.pub.")
    trust = Trust(folder, gateway)
    # Of a known gateway only the newest: an older one may be the very key that was stolen.
    offered = read_public_keys(source)[: 1 if trust.known else None]
    usable = [key for key in offered if key not in trust.revocations]
    if not usable:
        raise InputError(f"{source} is {trust.revocations[offered[0]]}. Make a new key.")
    secret = _secret_to_copy(folder, source, replace_secret)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if secret:
        write_private(folder / f"{gateway}.secret", secret.hex().encode() + b"\n")
    new = [key for key in usable if key not in trust.given]
    if new:
        write_public_keys(folder / f"{gateway}.pub", new + trust.given)
    return new


def _secret_to_copy(folder: Path, source: Path, replace: bool) -> bytes | None:
    if not source.with_suffix(".secret").exists():
        return None
    secret = read_secret(source.parent, source.stem)
    target = folder / f"{source.stem}.secret"
    if replace or not target.exists():
        return secret
    if read_secret(folder, source.stem) != secret:
        raise InputError(f"{target} holds another secret. Add --replace-secret to replace it.")
    return None


def revoke_keys(
    folder: Path,
    gateway: str,
    fingerprint: str | None = None,
    reason: str = "",
    keep: Location | None = None,
    before_s: int | None = None,
) -> Revoked:
    """Revoke one key, or all of the gateway's.

    With `keep`, what the key has signed in that store (and was received before `before_s`)
    is pinned by its hashes, and goes on verifying.
    """
    check_folder(folder)
    trust = Trust(folder, gateway)
    if keep is None:
        return _revoke(folder, trust, dict.fromkeys(_chosen(trust, fingerprint)), [], reason)
    kept: dict[PublicKey, list[KeptRun] | None] = {}
    successors = []
    with open_store(keep) as database:
        trust.follow_handovers(rows.stored_handovers(database, gateway))
        waiting = _chosen(trust, fingerprint)
        while waiting:
            key = waiting.pop(0)
            kept[key], handed_to = _history(database, trust.gateway, key, before_s)
            if fingerprint is None:  # all keys: also those behind an earlier revocation
                waiting += [each for each in handed_to if each not in (*kept, *waiting)]
            else:
                successors += handed_to
    return _revoke(folder, trust, kept, successors, reason)


def _chosen(trust: Trust, fingerprint: str | None) -> list[PublicKey]:
    start = (fingerprint or "").lower()
    keys = [key for key in trust.known if key.fingerprint.startswith(start)]
    if not keys or (fingerprint is not None and (len(start) < 8 or len(keys) > 1)):
        wanted = "key" if fingerprint is None else f"one key that begins {fingerprint!r}"
        raise InputError(
            f"{trust.gateway!r} has no {wanted}. `setwatt keys list` shows the fingerprints, of "
            "which 8 digits are enough; a key that was handed over to is found only with --keep."
        )
    return keys


def _history(
    database: Database, gateway: str, key: PublicKey, before_s: int | None
) -> tuple[list[KeptRun], list[PublicKey]]:
    """What `key` has signed, and the keys that it has handed over to."""
    runs, successors = [], []
    for chain in rows.chain_ids(database, gateway):
        digest, through = hashlib.sha256(), None
        for stored in rows.stored_run(database, gateway, chain):
            if before_s is not None and stored.received_s >= before_s:
                break
            batch = rows.read_stored(database, gateway, stored, read_batch)
            if key.fingerprint.startswith(batch.signer) and batch.envelope.is_signed_by(key.key):
                digest.update(batch.envelope.hash)
                through = stored.sequence
                successors += [PublicKey(batch.next_key)] if batch.next_key else []
        if through is not None:
            runs.append(KeptRun(chain=chain, through=through, digest=digest.hexdigest()))
    return runs, successors


def _revoke(
    folder: Path,
    trust: Trust,
    kept: dict[PublicKey, list[KeptRun] | None],
    successors: list[PublicKey],
    reason: str,
) -> Revoked:
    for key, runs in kept.items():
        # Revoking again changes only what is given again.
        earlier = trust.revocations.get(key) or Revocation(
            point=key.point.hex(), revoked=when(int(time.time()))
        )
        changes = {
            "reason": reason or earlier.reason,
            "kept": earlier.kept if runs is None else runs,
        }
        trust.revocations[key] = earlier.model_copy(update=changes)
    successors = [key for key in successors if key not in (*trust.revocations, *trust.given)]
    if successors:
        write_public_keys(folder / f"{trust.gateway}.pub", successors + trust.given)
    write_revocations(folder / f"{trust.gateway}.revoked", list(trust.revocations.values()))
    return Revoked([trust.revocations[key] for key in kept], successors)
