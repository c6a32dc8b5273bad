"""An MQTT broker in a thread, so that nothing need be installed."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from amqtt.broker import Broker

from setwatt_host.testbed.background import BackgroundLoop, unused_port


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields its URL, which is on loopback."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    address = f"127.0.0.1:{unused_port()}"

    async def start() -> Broker:
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": address}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            },
            asyncio.get_running_loop(),
        )
        await broker.start()
        return broker

    with BackgroundLoop() as loop:
        broker = loop.run(start())
        try:
            yield f"mqtt://{address}"
        finally:
            loop.run(broker.shutdown())
