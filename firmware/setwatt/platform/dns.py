"""Looks names up without holding up other tasks.

getaddrinfo blocks, so each look-up has a thread of its own. On CPython, asyncio's pool would not
do: the disk's work would queue behind look-ups that hang, and a stop would wait for them.
"""

import asyncio
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_POLL_MS = 10
# A look-up that outlasts its time-out is not doubled: the next attempt takes its answer.
_pending: "dict[tuple[str, int], list[Any]]" = {}


async def resolve(host: str, port: int, timeout_ms: int = 10_000) -> "list[tuple[int, Any]]":
    """Each address family and socket address of `host`, IPv4 first. Raises OSError."""
    outcome = _pending.get((host, port), [])
    if _is_ipv4_address(host):
        _look_up(host, port, outcome)
    elif (host, port) not in _pending:
        import _thread

        _thread.start_new_thread(_look_up, (host, port, outcome))
        _pending[host, port] = outcome
    while not outcome:
        if timeout_ms <= 0:
            raise OSError("timed out: DNS gave no answer for " + host)
        timeout_ms -= _POLL_MS
        await asyncio.sleep(_POLL_MS / 1000)
    _pending.pop((host, port), None)
    if not outcome[0]:
        raise OSError("the name %s is not known to DNS" % host)
    found = [(entry[0], entry[4]) for entry in outcome[0]]
    ipv4 = [each for each in found if each[0] == socket.AF_INET]
    return ipv4 + [each for each in found if each not in ipv4]


def _is_ipv4_address(host: str) -> bool:
    """Strictly, for a mistyped address goes to DNS like any name."""
    parts = host.split(".")
    return len(parts) == 4 and all(p.isdigit() and p == str(int(p) & 0xFF) for p in parts)


def _look_up(host: str, port: int, outcome: "list[Any]") -> None:
    try:
        outcome.append(socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM))
    except Exception:  # CPython raises UnicodeError for a name such as "a..b"
        outcome.append(None)
