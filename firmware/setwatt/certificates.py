"""The TLS files that a configuration names, and an alarm weeks before a certificate ends."""

import asyncio

from setwatt.platform.pem import read_der

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from setwatt.journal import Journal
    from setwatt.platform.clock import Clock
    from setwatt.settings import Config

WARNING_DAYS = 30
_DAY_S = 86_400
_CHECK_EVERY_S = 600
_UNTIL_CLOCK_IS_SET_S = 1
_VERSION_TAG, _UTC_TIME_TAG = 0xA0, 0x17


def tls_files(node: "Any", prefix: str = "") -> "Iterator[tuple[str, dict[str, Any], str]]":
    """Each TLS file's role, such as "mqtt.ca", with the dict and the key that hold its path."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if key in ("ca", "cert", "key") and isinstance(value, str):
            yield prefix + key, node, key
        elif isinstance(value, (dict, list)):
            yield from tls_files(value, prefix if key == "tls" else "%s%s." % (prefix, key))


def _element(der: bytes, at: int) -> "tuple[int, int]":
    """Where the content of the DER element at `at` starts and ends."""
    length = der[at + 1]
    start = at + 2
    if length & 0x80:
        start += length & 0x7F
        length = int.from_bytes(der[at + 2 : start], "big")
    return start, start + length


def end_of_validity(der: bytes) -> "tuple[int, str] | None":
    """notAfter (RFC 5280, section 4.1) in Unix seconds and as a date; None for no certificate."""
    try:
        at = _element(der, _element(der, 0)[0])[0]
        # Past the version, if there is one, the serial number, the algorithm and the issuer.
        for _ in range(4 if der[at] == _VERSION_TAG else 3):
            at = _element(der, at)[1]
        at = _element(der, _element(der, at)[0])[1]
        start, end = _element(der, at)
        digits = der[start:end].decode()
        if der[at] == _UTC_TIME_TAG:
            digits = ("20" if digits < "50" else "19") + digits
        if len(digits) != 15:
            return None
        year = int(digits[:4])
        month, day, hour, minute, second = (int(digits[at : at + 2]) for at in range(4, 14, 2))
    except (IndexError, ValueError):
        return None
    time_s = _unix_day(year, month, day) * _DAY_S + hour * 3600 + minute * 60 + second
    return time_s, "%d-%02d-%02d" % (year, month, day)


def _unix_day(year: int, month: int, day: int) -> int:
    # Counting from March puts the leap day at the end of the year.
    year, month = divmod(year * 12 + month - 3, 12)
    days = year * 365 + year // 4 - year // 100 + year // 400 + (month * 153 + 2) // 5 + day
    return days - 719_469


async def _first_end(path: str) -> "tuple[int, str] | None":
    """Of the certificates in a file, which may hold a chain, several CAs, or the key as well."""
    try:
        sections = read_der(path)
    except (OSError, ValueError, IndexError):
        return None
    ends = []
    for der in sections:
        await asyncio.sleep(0)
        end = end_of_validity(der)
        if end:
            ends.append(end)
    return min(ends) if ends else None


class CertificateWatch:
    """The files are read anew at each check, so that a renewal in place clears the alarm."""

    def __init__(self, config: "Config", clock: "Clock", journal: "Journal") -> None:
        self.files = [(role, tls[key]) for role, tls, key in tls_files(config) if key != "key"]
        self._clock = clock
        self._journal = journal

    async def run(self) -> None:
        while True:
            while not self._clock.is_set():
                await asyncio.sleep(_UNTIL_CLOCK_IS_SET_S)
            await self.check()
            await asyncio.sleep(_CHECK_EVERY_S)

    async def check(self) -> None:
        problem = await self._worst_problem()
        for name in ("certificate_unreadable", "certificate_expired", "certificate_expiring"):
            if problem and problem[0] == name:
                self._journal.alarm(name, "", problem[1])
            else:
                self._journal.clear(name)

    async def _worst_problem(self) -> "tuple[str, str] | None":
        ends = []
        for role, path in self.files:
            end = await _first_end(path)
            if not end:
                return "certificate_unreadable", "%s is no certificate; replace %s" % (role, path)
            ends.append((end[0], end[1], role, path))
        end_s, date, role, path = min(ends)
        left_s = end_s - self._clock.utc_ms() // 1000
        if left_s < 0:
            return "certificate_expired", "%s ended on %s; renew %s" % (role, date, path)
        if left_s < WARNING_DAYS * _DAY_S:
            detail = "%s ends on %s, in %d days; renew %s" % (role, date, left_s // _DAY_S, path)
            return "certificate_expiring", detail
        return None
