"""The options that name a broker."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from setwatt_host.broker import PASSWORD_VARIABLE, Broker, check_topic_prefix, parse_broker_url
from setwatt_host.errors import InputError
from setwatt_host.site.fields import Address

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def broker_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds --broker and its TLS options, and hands the command one `broker` argument."""

    @click.option(
        "--broker",
        "url",
        required=True,
        metavar="URL",
        help=f"mqtt[s]://[user@]host[:port]. The password may be in ${PASSWORD_VARIABLE}.",
    )
    @click.option("--ca", type=_FILE, help="The certificate that signed the broker's.")
    @click.option("--cert", type=_FILE, help="This client's certificate.")
    @click.option("--key", type=_FILE, help="This client's private key.")
    @click.option("--allow-plaintext", is_flag=True, help="Permit mqtt:// beyond loopback.")
    @click.option("--topic-prefix", metavar="PREFIX", help="The gateways' mqtt.topic_prefix.")
    @functools.wraps(function)
    def with_broker(
        url: str,
        ca: Path | None,
        cert: Path | None,
        key: Path | None,
        allow_plaintext: bool,
        topic_prefix: str | None,
        **others: Any,
    ) -> None:
        try:
            parsed = parse_broker_url(url)
        except ValueError as error:
            raise InputError(f"--broker: {error}.") from error
        try:
            topic_prefix = None if topic_prefix is None else check_topic_prefix(topic_prefix)
        except ValueError as error:
            raise InputError(f"--topic-prefix: {error}.") from error
        if not parsed.tls and (ca or cert or key):
            raise InputError("--broker is plaintext, but certificates are given. Use mqtts://.")
        if not (parsed.tls or allow_plaintext or Address(parsed.host, parsed.port).is_loopback):
            raise InputError(f"{parsed} is plaintext. Use mqtts://, or add --allow-plaintext.")
        function(broker=Broker(parsed, ca, cert, key, topic_prefix), **others)

    return with_broker
