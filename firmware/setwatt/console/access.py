"""The console's password, and the lockout that all its sessions share.

`<id>.password` is JSON: `version` 1, `iterations`, and in hex the `salt` and the `hash`, which is
PBKDF2-HMAC-SHA256 (RFC 8018) of the password, 32 bytes long.
"""

import asyncio
import json

from setwatt.codec.hashes import same_digest, sha256
from setwatt.console.text import Refusal, duration
from setwatt.journal import Journal

PASSWORD_SUFFIX = ".password"
PASSWORD_VERSION = 1
MAX_ITERATIONS = 1_000_000
FAILURES_BEFORE_LOCKOUT = 5
_MAX_FILE_BYTES = 256
_LONGEST_LOCKOUT_MS = 3_600_000
_ITERATIONS_PER_STEP = 8


async def stretch(password: bytes, salt: bytes, iterations: int) -> bytes:
    """PBKDF2-HMAC-SHA256, in steps short enough that control never waits for it."""
    key = sha256(password) if len(password) > 64 else password
    key += bytes(64 - len(key))
    # The padded keys are made once, where `hmac_sha256` would make them in every iteration.
    inner, outer = (bytes(byte ^ mask for byte in key) for mask in (0x36, 0x5C))
    block, total = salt + b"\x00\x00\x00\x01", 0
    for count in range(iterations):
        block = sha256(outer + sha256(inner + block))
        total ^= int.from_bytes(block, "big")
        if not count % _ITERATIONS_PER_STEP:
            await asyncio.sleep(0)
    return total.to_bytes(32, "big")


class Access:
    def __init__(self, path: str, lockout_ms: int, journal: Journal) -> None:
        self._path = path
        self._lockout_ms = lockout_ms
        self._journal = journal
        self._failures = 0
        self._locked_until_ms: "int | None" = None

    def check_open(self, now_ms: int) -> "tuple[bytes, int, bytes]":
        """The salt, iterations and hash; or a Refusal, if no one can log in now."""
        if self._locked_until_ms is not None and now_ms < self._locked_until_ms:
            wait = duration(self._locked_until_ms - now_ms + 999)
            raise Refusal("too many wrong passwords; try again in " + wait)
        mend = "; set one with `setwatt password SITE`"
        try:
            # Read at each login, so that a new password needs no restart.
            with open(self._path, "rb") as file:
                stored = json.loads(file.read(_MAX_FILE_BYTES))
            if stored["version"] == PASSWORD_VERSION and 0 < stored["iterations"] <= MAX_ITERATIONS:
                salt, digest = bytes.fromhex(stored["salt"]), bytes.fromhex(stored["hash"])
                return salt, int(stored["iterations"]), digest
        except OSError:
            raise Refusal("this gateway has no password that it can read" + mend)
        except (ValueError, KeyError, TypeError):
            pass
        raise Refusal("the password file is damaged" + mend)

    async def verify(self, now_ms: int, password: str, place: str) -> None:
        """Raises Refusal unless the password is right."""
        salt, iterations, digest = self.check_open(now_ms)
        # Counted as wrong until proved right, so that guesses made side by side gain nothing.
        self._failures += 1
        lockouts = self._failures - FAILURES_BEFORE_LOCKOUT
        wait_ms = 0
        if lockouts >= 0:
            wait_ms = min(self._lockout_ms << min(lockouts, 12), _LONGEST_LOCKOUT_MS)
            self._locked_until_ms = now_ms + wait_ms
        guess = await stretch(password.encode(), salt, iterations)
        if same_digest(guess, digest):
            self._failures, self._locked_until_ms = 0, None
            return
        self._journal.event("login_failed", "", place)
        if not wait_ms:
            raise Refusal("wrong password")
        self._journal.event("login_locked", "", "for " + duration(wait_ms))
        raise Refusal("wrong password; login is locked for " + duration(wait_ms))
