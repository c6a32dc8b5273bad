"""Decodes signed batches, sharing no code with the gateway's encoder."""
