"""The ISO's end of a DNP3 link: py1815's master, which knows the points by name."""

import functools
import os
import select
from fractions import Fraction
from typing import Any

from py1815.application import FunctionCode
from py1815.master import controls, requests
from py1815.master.association import Exchange, MasterAssociation

from setwatt_host.site.dnp3_points import PointListKeys, ServedUnit
from setwatt_host.site.model import MAX_UNITS

_BINARY_INPUT, _BINARY_OUTPUT, _ANALOG_INPUT, _ANALOG_OUTPUT = 1, 10, 30, 40
_INTEGER_32 = 1  # group 41's variation
_FLOAT_VARIATIONS = (5, 6)  # of group 30
_ONLINE, _OVER_RANGE = 0x01, 0x20
_PATIENCE_S = 20


class Refused(ConnectionError):
    """The gateway answered an order, but did not accept it."""


@functools.cache
def _default_points() -> list[list[Any]]:
    units = [ServedUnit(str(n), 1, ["actual", "setpoint"]) for n in range(MAX_UNITS)]
    return PointListKeys.model_validate({}).point_rows(units)


class Dnp3Master:
    """Talks over any file descriptor, so that one master serves both a socket and a pty.

    Values are in kW, mHz and per mille. `points` is a master's compiled point list.
    """

    def __init__(
        self,
        descriptor: int,
        points: list[list[Any]] | None = None,
        address: int = 1024,
        master: int = 1,
    ) -> None:
        self._descriptor = descriptor
        self._association = MasterAssociation(
            outstation_address=address, master_address=master, response_timeout=_PATIENCE_S
        )
        rows = points or _default_points()
        self._inputs = {(r[0], r[1]): r for r in rows if r[0] in (_BINARY_INPUT, _ANALOG_INPUT)}
        self._outputs = {(r[2], r[3]): r for r in rows if r[0] in (_BINARY_OUTPUT, _ANALOG_OUTPUT)}

    def can_order(self, name: str, unit_index: int = 0) -> bool:
        return (unit_index, name) in self._outputs

    def order(self, orders: dict[str, int], unit_index: int = 0) -> None:
        """A setpoint goes by direct operate; a new dispatch is selected first. Raises Refused."""
        binary, analog = {}, {}
        for name, value in orders.items():
            group, index, _, _, _, _, offset, scale, *_ = self._outputs[unit_index, name]
            if group == _BINARY_OUTPUT:
                binary[index] = bool(value)
            else:
                analog[index] = round((value - offset) / Fraction(*scale))
        plan = controls.Plan(
            controls.commands(binary, analog, variation=_INTEGER_32),
            "select" if "basepoint" in orders else "direct",
        )
        exchanges: list[Exchange] = []
        while request := plan.next(exchanges):
            exchanges.append(self._exchange(*request))
        if not (result := plan.result(exchanges)).accepted:
            causes = {each.status.name for each in result.statuses if each.status}
            raise Refused(f"the gateway refused {orders} with {', '.join(sorted(causes))}")

    def read_all(self) -> dict[int, dict[str, float | None]]:
        """The inputs, by each unit's index and by name. None has bad quality."""
        units: dict[int, dict[str, float | None]] = {}
        for each in self._exchange(FunctionCode.READ, requests.class_scan(0)).objects:
            if row := self._inputs.get((each.group, each.index)):
                value = float(each.value or 0)
                if each.group == _ANALOG_INPUT:
                    times, over = row[8 if each.variation in _FLOAT_VARIATIONS else 7]
                    value = value * times / over + row[6]
                is_good = each.flags is None or each.flags & (_ONLINE | _OVER_RANGE) == _ONLINE
                units.setdefault(row[2], {})[row[3]] = value if is_good else None
        return units

    def _exchange(self, function: FunctionCode, objects: bytes) -> Exchange:
        os.write(self._descriptor, self._association.request(function, objects))
        while not (exchange := self._association.take()):
            if not select.select([self._descriptor], [], [], _PATIENCE_S)[0]:
                raise TimeoutError("the gateway did not answer over DNP3")
            if not (received := os.read(self._descriptor, 4096)):
                raise ConnectionError("the gateway closed the DNP3 link")
            if reply := self._association.receive(received):
                os.write(self._descriptor, reply)
        self._association.take_unsolicited()
        return exchange
