"""Batches on disk: sealed, signed, and kept until the ISO has them."""
