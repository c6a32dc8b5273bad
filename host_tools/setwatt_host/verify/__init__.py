"""Checks a store against the gateways' public keys. See docs/guides/verify.md."""

from setwatt_host.verify.findings import ChainSummary, Finding, Verification
from setwatt_host.verify.store import verify_store

__all__ = ["ChainSummary", "Finding", "Verification", "verify_store"]
