"""Sets up the whole path, from the ISO to the store, and takes it down again."""

import os
import socket
import sys
import tty
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from setwatt_host.broker import Broker, parse_broker_url
from setwatt_host.commission.password import set_password
from setwatt_host.demo.folder import GATEWAY_ID, DemoFolder
from setwatt_host.demo.registers import RegisterBank, RegisterServer
from setwatt_host.keys.gateway_keys import generate_keys, read_secret
from setwatt_host.launch import firmware_command
from setwatt_host.site.control import ControlKeys
from setwatt_host.site.load import load_site
from setwatt_host.testbed.background import unused_port
from setwatt_host.testbed.broker import embedded_broker
from setwatt_host.testbed.children import Child
from setwatt_host.testbed.conductor import Conductor
from setwatt_host.testbed.dispatcher import MqttDispatcher
from setwatt_host.testbed.master import Dnp3Master


@dataclass(frozen=True)
class Cast:
    """What a demo runs."""

    runtime: str
    link: str
    unit_keys: ControlKeys
    console_password: str


@dataclass(frozen=True)
class Stage:
    conductor: Conductor
    order: Callable[[dict[str, int]], None]
    ingest: Child


@contextmanager
def set_stage(folder: DemoFolder, cast: Cast, unit: RegisterBank, utc_s: int) -> Iterator[Stage]:
    with ExitStack() as stack:
        url = stack.enter_context(embedded_broker())
        modbus = stack.enter_context(RegisterServer([unit]))
        conductor = stack.enter_context(Conductor(utc_s))
        dnp3_key, open_dnp3 = _lay_dnp3_link(stack, cast.link)
        folder.write_site(cast.unit_keys, dnp3_key, url, int(modbus.port))
        generate_keys(folder.keys, GATEWAY_ID)
        site = load_site(folder.site)
        set_password(site, cast.console_password)

        options = ["--broker", url, "--keys", str(folder.keys), "--db", str(folder.db)]
        command = [sys.executable, "-Pm", "setwatt_host", "ingest", *options]
        ingest = stack.enter_context(Child(folder.logs / "ingest.log", command))
        config = site.compile() | {"stepped_clock": conductor.port}
        firmware = firmware_command(config, cast.runtime)
        gateway = stack.enter_context(Child(folder.logs / "gateway.log", *firmware))
        try:
            gateway.wait_until(lambda: conductor.meet_gateway(0.1), "start")
            gateway.wait_for_words("mqtt_connected")
            ingest.wait_for_words("ingesting")
            order: Callable[[dict[str, int]], None]
            if open_dnp3:
                order = Dnp3Master(open_dnp3()).order
            else:
                broker, secret = Broker(parse_broker_url(url)), read_secret(folder.keys, GATEWAY_ID)
                dispatcher = MqttDispatcher(broker, GATEWAY_ID, secret, lambda: conductor.utc_ms)
                order = stack.enter_context(dispatcher).order
            yield Stage(conductor, order, ingest)
        except (ConnectionError, TimeoutError) as error:
            raise gateway.failure(f"failed: {error}") from error


def _lay_dnp3_link(stack: ExitStack, link: str) -> tuple[str | None, Callable[[], int] | None]:
    """The site file's key for the gateway's end, and a function that opens the master's."""
    if link == "dnp3-serial":
        ends = os.openpty()
        for end in ends:
            stack.callback(os.close, end)
        tty.setraw(ends[1])
        return f'serial = "{os.ttyname(ends[1])}"', lambda: ends[0]
    if link == "dnp3-tcp":
        address = ("127.0.0.1", unused_port())

        def dial() -> int:
            connection = stack.enter_context(socket.create_connection(address))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection.fileno()

        return f'listen = "{address[0]}:{address[1]}"', dial
    return None, None
