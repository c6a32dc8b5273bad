"""Reaching an MQTT broker from a host tool, with paho-mqtt."""

import os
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


@dataclass(frozen=True)
class Broker:
    """A broker, and what a client needs to be let in."""

    url: BrokerUrl
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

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
            if self.cert:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            raise InputError(
                f"--ca, --cert or --key cannot be used ({error}). Give PEM files, "
                "with the key that belongs to the certificate."
            ) from error
        client.tls_set_context(context)
