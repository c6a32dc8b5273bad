"""Gives a batch its number and signature, and has the spool commit it. Rotates the key."""

import asyncio

from setwatt.codec import cose
from setwatt.codec.hashes import sha256
from setwatt.errors import StartupError
from setwatt.platform import runtime
from setwatt.platform.signer import Signer
from setwatt.spool.keys import key_path, read_key
from setwatt.spool.ledger import MAX_HANDOVERS, Ledger
from setwatt.spool.segments import Stored
from setwatt.telemetry import batch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from setwatt.journal import Journal
    from setwatt.platform.clock import Clock
    from setwatt.settings import GatewaySettings
    from setwatt.spool.disk import Spool


class Sealer:
    """Each of its coroutines empties the head file, so the open batch must be sealed first."""

    def __init__(
        self,
        settings: "GatewaySettings",
        key: int,
        spool: "Spool",
        clock: "Clock",
        journal: "Journal",
    ) -> None:
        self._gateway_id = settings["id"]
        self._key_path = key_path(settings)
        self._signer = Signer(key)
        self._spool = spool
        self._clock = clock
        self._journal = journal

    async def checkpoint(self) -> None:
        await self._spool.commit(self._spool.ledger, self._signer.scalar)

    async def seal(self, content: "dict[str, Any]", from_s: "Any", to_s: "Any") -> None:
        spool = self._spool
        for _ in range(2):  # a disk that has only now filled up may have receipted batches to shed
            await spool.make_room()
            if not spool.writable:
                break
            if await self._seal_to_disk(content, from_s, to_s, self._signer):
                return
        if spool.chain_on_disk:
            spool.start_chain("the disk cannot be written, so a restart would forget these numbers")
        stored, digest = await self._sign(content, from_s, to_s)
        assert spool.fallback
        spool.fallback.hold(stored)
        spool.ledger.advance(digest, None)

    async def follow_key_file(self) -> None:
        """Hand over to the key in the file, if it is not the one in use."""
        try:
            key = await runtime.off_loop(read_key, self._key_path)
        except StartupError as error:
            self._journal.alarm("key_unusable", "", str(error))
            return
        self._journal.clear("key_unusable")
        spool = self._spool
        waiting = len(spool.ledger.handovers)
        if key == self._signer.scalar or waiting >= MAX_HANDOVERS or not spool.writable:
            return
        successor = Signer(key)
        await successor.prepare()
        await spool.make_room()
        content = {"next_key": successor.public_key, "handovers": []}
        if await self._seal_to_disk(content, None, None, successor):
            handover = spool.ledger.next_sequence - 1
            self._journal.event("key_rotated", "", "batch %d hands over to the new key" % handover)

    async def _seal_to_disk(
        self, content: "dict[str, Any]", from_s: "Any", to_s: "Any", next_signer: Signer
    ) -> bool:
        stored, digest = await self._sign(content, from_s, to_s)
        handover = stored.message if "next_key" in content else None
        # The link reads the ledger at any time, so it counts the batch only after the disk does.
        after = Ledger()
        after.restore(self._spool.ledger.stored())
        after.advance(digest, handover)
        if not await self._spool.commit(after, next_signer.scalar, stored):
            return False
        self._spool.ledger.advance(digest, handover)
        self._signer = next_signer
        return True

    async def _sign(
        self, content: "dict[str, Any]", from_s: "Any", to_s: "Any"
    ) -> "tuple[Stored, bytes]":
        await self._signer.prepare()
        ledger = self._spool.ledger
        fields = ledger.header()
        fields["sealed_s"] = max(0, self._clock.utc_ms() // 1000)
        fields.update(content)
        payload = batch.encode_payload(self._signer.public_key, fields)
        await asyncio.sleep(0)
        signature = await self._signer.sign_yielding(cose.sign1_digest(self._gateway_id, payload))
        message = cose.sign1(self._gateway_id, payload, signature)
        return Stored(ledger.next_sequence, from_s, to_s, ledger.chains, message), sha256(payload)
