"""The file in which `verify` keeps its evidence, so that the next run reads only what is new."""

import hashlib
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from setwatt import VERSION
from setwatt_host.atomic_files import replacing_bytes
from setwatt_host.errors import InputError
from setwatt_host.keys.trust import Trust
from setwatt_host.store import spans
from setwatt_host.verify.evidence import Evidence
from setwatt_host.verify.snapshot import Snapshot

GONE = "gone, though the checkpoint has it as verified; restore it, or start a new checkpoint"


@dataclass
class Verified:
    # What the evidence rests on beside the batches. If that changes, all is read again.
    basis: str
    # When its oldest batch was read.
    since_s: int
    evidence: Evidence


class _File(BaseModel, defer_build=True):
    setwatt_checkpoint: Literal[1]
    gateways: dict[str, Verified]


def read_checkpoint(path: Path) -> dict[str, Verified]:
    """A file that is absent or empty has none. One that is no checkpoint is not written over."""
    if not os.access(path.parent, os.W_OK):  # said now, and not after hours of work
        raise InputError(f"--checkpoint {path} cannot be written. Check its folder.")
    try:
        content = path.read_bytes() if path.exists() else b""
        return _File.model_validate_json(content).gateways if content else {}
    except ValidationError:
        raise InputError(
            f"--checkpoint {path} is no checkpoint, or is damaged. Name a new file, and "
            "everything is verified again."
        ) from None


def write_checkpoint(path: Path, gateways: dict[str, Verified]) -> None:
    with replacing_bytes(path) as file:
        file.write(_File(setwatt_checkpoint=1, gateways=gateways).model_dump_json().encode())


def fresh_start(stored: Snapshot, trust: Trust) -> Verified:
    return Verified(_basis(stored, trust), int(time.time()), Evidence())


def gone_since(earlier: Verified, stored: Snapshot) -> list[tuple[str, range]]:
    """Batches that were verified, and that the store has since lost."""
    evidence = earlier.evidence
    return [
        (chain, span)
        for chain in evidence.runs
        for span in spans.minus(evidence.good(chain), stored.held(chain))
    ]


def change_since(earlier: Verified, stored: Snapshot, trust: Trust) -> str | None:
    """Why the earlier evidence no longer holds, if it does not."""
    evidence = earlier.evidence
    runs = [(chain, run) for chain, each in evidence.runs.items() for run in each]
    known = {key.point.hex() for key in trust.known}
    if earlier.basis != _basis(stored, trust) or any(run.key not in known for _, run in runs):
        return "its keys, its quarantine or setwatt's version are not the checkpoint's"
    for chain, run in runs:
        at_hand = not spans.holds(stored.elsewhere(chain), run.last)
        if at_hand and stored.hash_of(chain, run.last) != run.hash:
            return f"batch {run.last} is not the one that the checkpoint knows"
    for revocation in trust.revocations.values():
        for kept in (each for each in revocation.kept if each.chain in stored.chains):
            pinned = spans.common([range(kept.through + 1)], stored.pieces(kept.chain))
            if spans.minus(pinned, evidence.good(kept.chain)):
                return "what a revocation keeps can only be checked whole"
    return None


def _basis(stored: Snapshot, trust: Trust) -> str:
    revocations = [each.model_dump() for each in trust.revocations.values()]
    basis = (VERSION, revocations, sorted(stored.quarantine.spans.items()))
    return hashlib.sha256(repr(basis).encode()).hexdigest()
