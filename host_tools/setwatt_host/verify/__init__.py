"""Checks a store against the gateways' public keys. See docs/guides/verify.md."""

from setwatt_host.verify.findings import Finding
from setwatt_host.verify.gateways import ChainSummary, Verification, verify_store

__all__ = ["ChainSummary", "Finding", "Verification", "verify_store"]
