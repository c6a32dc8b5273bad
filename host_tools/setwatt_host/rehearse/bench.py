"""Serves only the plant, or only the master, in real time, to a real gateway on a bench.

Each uses the one address or port that it is given, and never the site file's own.
"""

import itertools
import math
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import serial

from setwatt_host.errors import CheckError, InputError
from setwatt_host.rehearse.model import ModelUnit
from setwatt_host.rehearse.resource import Orders, plan_moves
from setwatt_host.site.fields import Address, SerialKeys
from setwatt_host.site.model import PlantSection, Site, UnitSection
from setwatt_host.testbed.master import Dnp3Master, Refused
from setwatt_host.testbed.modbus_server import ModbusServer

_SIGNAL_PERIOD_S = 240
_PATIENCE_S = 10


def serve_plant(site: Site, unit: UnitSection, at: Address | str) -> Iterator[str]:
    """A line a second for each unit on the bus of `unit`."""
    with ExitStack() as stack:
        server = ModbusServer(unit.modbus.is_rtu or isinstance(at, str))
        if isinstance(at, str):
            server.attach(_open_port(stack, at, unit.modbus))
        else:
            try:
                server.listen(*at)
            except OSError as error:
                raise InputError(f"--at: cannot listen on {at}: {error.strerror}.") from error
        models = [
            ModelUnit(keys, server.memory, plan_moves(keys).start_mw)
            for keys in site.units
            if keys.modbus.bus == unit.modbus.bus
        ]
        stack.enter_context(server)
        for _ in _seconds():
            for model in models:
                model.step()
            yield "   ".join(
                f"{model.keys.id}: register {model.register_mw:.3f} MW, output "
                f"{model.output_mw:.3f} MW, {'remote' if model.is_obeying() else 'local'}"
                for model in models
            )


def serve_master(site: Site, unit: UnitSection, at: Address | str) -> Iterator[str]:
    """A line a second. It swings the unit gently about the output that it first reads."""
    dnp3 = site.compile()["dnp3"]
    if not (site.dnp3 and dnp3):
        raise InputError("The site has no [dnp3] table, so there is no master to serve.")
    if site.dnp3.ca:
        raise InputError(
            "The bench's master has no TLS. Give the gateway a copy of the site without ca, cert "
            "and key in [dnp3], and with allow_plaintext = true."
        )
    resource = next(each for each in site.resources() if unit in site.units_of(each))
    settings, index = dnp3["masters"][0], site.resources().index(resource)
    with ExitStack() as stack:
        try:
            if isinstance(at, str):
                descriptor = _open_port(stack, at, site.dnp3)
            else:
                descriptor = _meet(stack, at, is_dialled=bool(settings["connect"]))
            master = Dnp3Master(
                descriptor, settings["points"], settings["address"], settings["master"]
            )
            yield from _swing(master, index, resource)
        except OSError as error:
            raise CheckError(
                f"No DNP3 with a gateway at {at}: {error.strerror or error}. Check that it runs "
                "this site file, and the address or the cable."
            ) from error


def _swing(master: Dnp3Master, index: int, unit: UnitSection | PlantSection) -> Iterator[str]:
    seconds, step_mw = _seconds(), plan_moves(unit).step_mw
    while (kw := master.read_all().get(index, {}).get("actual")) is None:
        yield f"{unit.id}: waiting for a good reading of its output"
        next(seconds)
    orders = Orders(unit, partial(master.can_order, unit_index=index), kw / 1000)
    for elapsed_s, _ in enumerate(seconds):
        asked_mw = kw / 1000 + step_mw * math.sin(math.tau * elapsed_s / _SIGNAL_PERIOD_S)
        asked_mw = min(max(asked_mw, unit.low_mw), unit.high_mw)
        try:
            master.order(orders.asking(asked_mw), index)
        except Refused as refusal:
            yield f"{unit.id}: {refusal}"
            continue
        read = master.read_all()[index]
        output = "bad quality" if (now_kw := read["actual"]) is None else f"{now_kw / 1000:.3f} MW"
        control = "on control" if read.get("on_control") else "off control"
        yield f"{unit.id}: asked {asked_mw:.3f} MW, read {output}, {control}"


def _meet(stack: ExitStack, at: Address, is_dialled: bool) -> int:
    if is_dialled:
        link, _ = stack.enter_context(socket.create_server(at)).accept()
    else:
        link = socket.create_connection(at, _PATIENCE_S)
    link.setblocking(True)
    return stack.enter_context(link).fileno()


def _open_port(stack: ExitStack, path: str, line: SerialKeys) -> int:
    try:
        port = serial.Serial(
            path, line.baud, parity=line.parity[0].upper(), stopbits=line.stop_bits, exclusive=True
        )
    except Exception as error:  # pyserial lets termios.error and ValueError through
        raise InputError(
            f"--at: {path} cannot be opened: {error}. Give a serial port, or host:port."
        ) from error
    return stack.enter_context(port).fileno()


def _seconds() -> Iterator[None]:
    began = time.monotonic()
    for count in itertools.count():
        time.sleep(max(0, began + count - time.monotonic()))
        yield
