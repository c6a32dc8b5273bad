"""The site file's [mqtt] table."""

import re
from math import ceil
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from setwatt.settings import MqttSettings
from setwatt_host.broker import USUAL_PREFIX, BrokerUrl, check_topic_prefix, parse_broker_url
from setwatt_host.site.fields import Address, Place, TlsKeys


def _url(text: object) -> BrokerUrl:
    url = parse_broker_url(str(text))
    if url.username:
        raise ValueError("give the login as the keys username and password, not in the URL")
    return url


def _client_id(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,128}", text):
        raise ValueError("use 1 to 128 ASCII letters, digits and punctuation, with no spaces")
    return text


class MqttSection(TlsKeys):
    url: Annotated[BrokerUrl, PlainValidator(_url)]
    receipts: Literal["ingest", "broker"] = "ingest"
    username: str | None = Field(None, max_length=256)
    password: str | None = Field(None, max_length=256)
    json_commands: bool = False
    keepalive_seconds: int = Field(20, ge=1, le=3600)
    window: int = Field(8, ge=1, le=64)
    client_id: Annotated[str, AfterValidator(_client_id)] | None = None
    topic_prefix: Annotated[str, AfterValidator(check_topic_prefix)] = USUAL_PREFIX
    retain: bool = True
    # Below one, the status and 4-second batches would leave no room to drain a backlog.
    max_publishes_per_second: float | None = Field(None, ge=1, le=1000)

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if self.url.tls and not self.ca:
            raise ValueError("mqtts:// needs ca; give the certificate that signed the broker's")
        if self.ca and not self.url.tls:
            raise ValueError("ca is given, but the url is plaintext; start it with mqtts://")
        local = Address(self.url.host, self.url.port).is_loopback
        if not (self.url.tls or local or self.allow_plaintext):
            raise ValueError(
                f"mqtt:// would reach {self.url.host} in plaintext; "
                "use mqtts://, or set allow_plaintext = true"
            )
        if self.password is not None and self.username is None:
            raise ValueError("password needs a username; add one")
        return self

    def compile(self, place: Place) -> MqttSettings:
        rate = self.max_publishes_per_second
        return {
            "receipts": self.receipts,
            "username": self.username,
            "password": self.password,
            "json_commands": self.json_commands,
            "keepalive_seconds": self.keepalive_seconds,
            "window": self.window,
            "client_id": self.client_id,
            "topic_prefix": self.topic_prefix,
            "retain": self.retain,
            # One more, because the clock's last millisecond may have only just begun.
            "publish_gap_ms": ceil(1000 / rate) + 1 if rate else 0,
            "host": self.url.host,
            "port": self.url.port,
            "tls": self.tls_files(place),
        }
