"""Bytes and numbers: CBOR, COSE, ES256, hashes and floats. It knows nothing of a gateway."""
