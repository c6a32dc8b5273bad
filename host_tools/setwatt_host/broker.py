"""Reaching an MQTT broker from a host tool, with paho-mqtt."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from setwatt_host.errors import InputError
from setwatt_host.names import check_host

if TYPE_CHECKING:
    from paho.mqtt.client import Client

PASSWORD_VARIABLE = "SETWATT_MQTT_PASSWORD"
USUAL_PREFIX = "setwatt"


@dataclass(frozen=True)
class BrokerUrl:
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker_url(text: str) -> BrokerUrl:
    """Raises ValueError, whose message never repeats the URL: it may hold a password."""
    form = "write it as mqtt://host:1883 or mqtts://host:8883"
    try:
        parts = urlsplit(text.strip())
        port = parts.port
    except ValueError:
        raise ValueError(f"the broker's host or port cannot be read; {form}") from None
    if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.path.strip("/"):
        raise ValueError(f"this is not a broker's URL; {form}")
    tls = parts.scheme == "mqtts"
    return BrokerUrl(
        check_host(parts.hostname),
        port or (8883 if tls else 1883),
        tls,
        unquote(parts.username) if parts.username else None,
        unquote(parts.password) if parts.password else None,
    )


def check_topic_prefix(prefix: str) -> str:
    level = r"[A-Za-z0-9_.:=@~-]+"
    if len(prefix) > 128 or not re.fullmatch(rf"{level}(/{level})*", prefix):
        raise ValueError(
            f"{prefix[:80]!r} cannot start a topic; write it like acme/agc, in up to 128 letters, "
            "digits and _.:=@~-, with no / at either end"
        )
    return prefix


@dataclass(frozen=True)
class Broker:
    """A broker, and what a client needs to be let in."""

    url: BrokerUrl
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    topic_prefix: str | None = None

    def topic(self, usual_name: str) -> str:
        """What this broker calls a topic. Tags and stores know each by its usual name alone."""
        return (self.topic_prefix or USUAL_PREFIX) + usual_name.removeprefix(USUAL_PREFIX)

    def usual_name(self, topic: str) -> str:
        return USUAL_PREFIX + topic.removeprefix(self.topic_prefix or USUAL_PREFIX)

    def prepare(self, client: "Client") -> None:
        """Give `client` the login and the certificates. The broker's name is always checked."""
        if self.url.username:
            password = self.url.password or os.environ.get(PASSWORD_VARIABLE)
            client.username_pw_set(self.url.username, password)
        if not self.url.tls:
            return
        if self.key and not self.cert:
            raise InputError("--key is given without its certificate. Add --cert.")
        try:
            context = ssl.create_default_context(cafile=self.ca)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `ca` need not be a root
            if self.cert:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            raise InputError(
                f"--ca, --cert or --key cannot be used ({error}). Give PEM files, "
                "with the key that belongs to the certificate."
            ) from error
        client.tls_set_context(context)
