"""Releases batches once a receipt proves that the ISO holds them: "Receipt" in formats.md."""

from setwatt.codec import cbor, cose
from setwatt.codec.hashes import sha256
from setwatt.telemetry import batch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.journal import Journal
    from setwatt.spool.disk import Spool
    from setwatt.spool.segments import Stored

VERSION = 1
MAX_RECEIPT_BYTES = 512
_MAX_ITEMS = 64


def open_receipt(secret: bytes, topic: str, message: bytes) -> "dict[str, Any]":
    """Raises ValueError, with the reason, unless the receipt is authentic and well formed."""
    if len(message) > MAX_RECEIPT_BYTES:
        raise ValueError("it is over %d bytes long" % MAX_RECEIPT_BYTES)
    receipt = cbor.decode(cose.open_mac0(secret, message, topic), _MAX_ITEMS)
    if not isinstance(receipt, dict) or receipt.get("version") != VERSION:
        raise ValueError("it is not a receipt of version %d" % VERSION)
    given = [name for name in ("through", "resend_from") if receipt.get(name) is not None]
    for name in ["counter", "expires_s"] + given:
        if type(receipt.get(name)) is not int or receipt[name] < 0:
            raise ValueError("its %s is not a whole number" % name)
    for name in ("chain", "hash") if "through" in given else ("chain",):
        if not isinstance(receipt.get(name), bytes):
            raise ValueError("its %s is not a byte string" % name)
    return receipt


class Receipts:
    def __init__(self, spool: "Spool", journal: "Journal") -> None:
        self._spool = spool
        self._journal = journal
        # By chain, the highest (through, hash) that has yet to be checked against the spool.
        self.claims: "dict[bytes, tuple[int, bytes]]" = {}
        self._resend_counter = 0
        self._resend_expires_s = 0

    def take(self, receipt: "dict[str, Any]", utc_s: int) -> "int | None":
        """Returns the number to resend from, if that is asked. Raises ValueError to refuse."""
        ledger = self._spool.ledger
        if utc_s > receipt["expires_s"]:
            raise ValueError("it expired %d s ago" % (utc_s - receipt["expires_s"]))
        if utc_s <= self._resend_expires_s and receipt["counter"] <= self._resend_counter:
            raise ValueError("it is no newer than the last request to resend")
        if not ledger.numbers_of(receipt["chain"]):
            raise ValueError("it is for a chain that this gateway does not hold")
        resend_from: "int | None" = receipt.get("resend_from")
        if resend_from is not None:
            self._resend_counter, self._resend_expires_s = receipt["counter"], receipt["expires_s"]
            self.claims.clear()
            ledger.rewind(resend_from)
            self._journal.event("resend_asked", "", "from batch %d" % resend_from)
        if receipt.get("through") is not None:
            claim = (receipt["through"], receipt["hash"])
            self.claims[receipt["chain"]] = max(claim, self.claims.get(receipt["chain"], claim))
        return resend_from

    async def settle(self) -> None:
        """Check the claims, oldest chain first. One that must wait for an earlier chain is kept."""
        ledger = self._spool.ledger
        for chain, start in ledger.chains[:]:
            if chain in self.claims and start <= ledger.first_unreceipted:
                await self._check(chain, self.claims[chain])

    async def _check(self, chain: bytes, claim: "tuple[int, bytes]") -> None:
        ledger = self._spool.ledger
        through, digest = claim
        start, end = ledger.numbers_of(chain) or (0, 0)
        awaited = chain == ledger.chains[-1][0] or ledger.first_unreceipted < end
        relevant = awaited and through >= max(start, ledger.first_unreceipted)
        counter = self._resend_counter
        stored = await self._spool.read(through) if relevant and through < end else None
        if self.claims.get(chain) is claim:
            del self.claims[chain]
        if not relevant or counter != self._resend_counter or through < ledger.first_unreceipted:
            return
        if stored and _hash_of(through, stored) == digest:
            ledger.release(through)
        elif stored or through >= end:  # or else it cannot be read just now, and will come again
            from setwatt.spool.conflict import leave_chain

            leave_chain(self._spool)


def _hash_of(sequence: int, found: "Stored") -> "Any":
    """The next batch speaks for a damaged one, since the ISO may never name any other."""
    payload = cose.sign1_payload(found.message)
    if found.sequence == sequence:
        return sha256(payload)
    return batch.decode_payload(payload)["previous"]
