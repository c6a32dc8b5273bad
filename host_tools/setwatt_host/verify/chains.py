"""Judges what lies between a chain's runs of good batches: links, and changes of key."""

import itertools
from dataclasses import dataclass, field

from setwatt_host.keys.folder import PublicKey
from setwatt_host.keys.trust import Trust
from setwatt_host.verify.evidence import Run
from setwatt_host.verify.findings import Findings


@dataclass
class ChainWalk:
    chain: str
    runs: list[Run]
    # Every number that has a batch, good or not.
    present: list[range]
    ruled_out: list[range]
    # A signed report of a conflict may yet explain these.
    broken_links: list[int] = field(default_factory=list)

    def check_links(self, trust: Trust, problems: Findings, notes: Findings) -> None:
        retired = set()
        for before, run in itertools.pairwise(self.runs):
            if run.chain_start != self.runs[0].chain_start:
                problems.add(
                    "broken_link", "disagrees on where its chain starts", self.chain, run.span
                )
            if before.last != run.first - 1:
                continue
            if run.previous != before.hash:
                self.broken_links.append(run.first)
            key, expected = public_key(run.key), public_key(before.next_key or before.key)
            if before.next_key:
                retired.add(before.key)
                detail = f"hands over to key {expected.fingerprint}"
                notes.add("key_rotated", detail, self.chain, before.last)
            if key != expected:
                lost_its_key = key in trust.given and run.key not in retired
                detail = f"the signer changes to key {key.fingerprint} without a handover"
                (notes if lost_its_key else problems).add(
                    "key_changed", detail, self.chain, run.first
                )


def public_key(point: str) -> PublicKey:
    return PublicKey(bytes.fromhex(point))
