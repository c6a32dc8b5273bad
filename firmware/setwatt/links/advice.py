"""What to check when a port or a connection has failed."""

# By words in the reason. The first that fits is given.
_CHECKS = (
    ("; ", ""),  # it has its own advice
    ("DNS", "the name, and the DNS server"),
    ("refused", "the port, and that the server is running"),
    ("verify failed", "ca, server_name and the clock"),
    ("no such", "the path, and that it is plugged in or installed"),
    ("permission", "that the gateway's user may open it"),
    ("lock", "for another program on the port"),
    ("SSL", "that the port speaks TLS, and that it trusts cert"),
    ("TLS", "that the port speaks TLS, and that it trusts cert"),
)


def is_hang_up(reason: str) -> bool:
    return "by the other end" in reason


def with_advice(reason: str) -> str:
    for words, check in _CHECKS:
        if words in reason:
            return reason + (check and "; check " + check)
    return reason + "; check the address, the cable and any firewall"
