"""What an id and a host's name may be."""

import ipaddress
import re

from setwatt_host.errors import InputError


def check_name(name: str) -> str:
    # Names become file names and MQTT topic levels, so they hold nothing special to either.
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", name):
        raise ValueError(
            f"{name!r} cannot be an id; use 1 to 32 letters, digits, '-' or '_', "
            "starting with a letter or digit"
        )
    return name


def check_name_option(option: str, name: str) -> None:
    """The same check for a name that was given on the command line."""
    try:
        check_name(name)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from error


def check_host(host: str) -> str:
    # A resolver reads 192.168.001.010 as octal, and 192.168.1 as 192.168.0.1: other machines.
    if ":" in host or re.fullmatch(r"[\d.]+", host):
        try:
            ipaddress.ip_address(host)
        except ValueError:
            raise ValueError(
                f"{host} is not an IP address; write it like 192.168.1.10, with no leading zeros"
            ) from None
    elif not all(0 < len(label) < 64 for label in host.removesuffix(".").split(".")):
        raise ValueError(f"{host[:80]!r} is not a host's name; check its dots")
    return host
