"""Which keys may sign for a gateway (docs/reference/formats.md, "Key rotation")."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from setwatt_host.batches.envelope import MalformedBatch
from setwatt_host.batches.payload import Batch, read_batch
from setwatt_host.keys.folder import (
    PublicKey,
    Revocation,
    is_gateway_id,
    read_public_keys,
    read_revocations,
)

Reason = Literal[
    "unknown_key",
    "revoked_key",
    "bad_signature",
    "oversize",
    "malformed",
    "wrong_topic",
    "conflict",
    "bad_status",
]


class Fault(NamedTuple):
    reason: Reason
    # Follows the batch's name in a sentence.
    detail: str


class Trust:
    """The keys in the folder, and those that they have handed over to, less the revoked."""

    def __init__(self, folder: Path, gateway: str) -> None:
        """Raises InputError if a key file is there but cannot be read."""
        self.gateway = gateway
        self.given: list[PublicKey] = []
        self.revocations: dict[PublicKey, Revocation] = {}
        if is_gateway_id(gateway):  # or else it is no safe file name
            self.given = read_public_keys(folder / f"{gateway}.pub")
            self.revocations = {r.key: r for r in read_revocations(folder / f"{gateway}.revoked")}
        self.known = list(dict.fromkeys([*self.given, *self.revocations]))

    def signing_key(self, batch: Batch) -> PublicKey | Fault:
        """The known key that made the signature, revoked or not."""
        named = [key for key in self.known if key.fingerprint.startswith(batch.signer)]
        for key in named:
            if batch.envelope.is_signed_by(key.key):
                return key
        if named:
            return Fault("bad_signature", "the signature does not match the content")
        return Fault(
            "unknown_key",
            f"signed by key {batch.signer}, which is not among the gateway's keys; "
            "if it is genuine, add it with `setwatt keys add`",
        )

    def accept(self, batch: Batch, signed_by: PublicKey | Fault | None = None) -> Fault | None:
        """Check the signature, and trust the key that a good batch hands over to.

        `signed_by` is what `signing_key` has already found.
        """
        key = signed_by or self.signing_key(batch)
        if isinstance(key, Fault):
            return key
        if self.revocations and key in self.revocations:
            return Fault("revoked_key", f"signed by {self.revocations[key]}")
        if batch.next_key and PublicKey(batch.next_key) not in self.known:
            self.known.append(PublicKey(batch.next_key))
        return None

    def follow_handovers(self, messages: Iterable[bytes]) -> None:
        """Learn from stored handovers, in whatever order. Each is checked afresh."""
        waiting = []
        for message in messages:
            with suppress(MalformedBatch):
                batch = read_batch(message)
                waiting += [batch, *map(read_batch, batch.handovers)]
        while waiting:
            refused = [b for b in waiting if b.gateway == self.gateway and self.accept(b)]
            if len(refused) == len(waiting):
                return
            waiting = refused
