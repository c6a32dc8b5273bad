"""Compiles a site for a board: its paths, its pins, and a spool that fits the flash."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from setwatt.settings import Config, Line
from setwatt.update.bundle import MAX_BUNDLE_BYTES
from setwatt_host.errors import InputError
from setwatt_host.provision.micropython_file import STOCK_OFFSET
from setwatt_host.site.board import BoardSection
from setwatt_host.site.fields import Address, SerialKeys
from setwatt_host.site.model import Site

KEYS_FOLDER, STATE_FOLDER = "/keys", "/state"
# In littlefs, where each file takes whole blocks. The flashed code gets as much as each slot.
SLOT_BYTES = 1024 * 1024
# Between updates, the room for a bundle is what littlefs spreads its wear over.
RESERVED_BYTES = 3 * SLOT_BYTES + MAX_BUNDLE_BYTES["board"]
# lwIP's default, which the stock firmware keeps.
_MOST_SOCKETS = 10
# Beyond these, a model of the chip, which no hardware has confirmed, leaves it little slack.
_MOST_UNITS = 7
_LEAST_RS485_DNP3_BAUD = 4800
_BUILT_IN_CONSOLE: Line = {"serial": 0, "baud": 115200, "parity": "none", "stop_bits": 1}


def board_of(site: Site) -> BoardSection:
    return site.board or BoardSection()


def flash_bytes(site: Site) -> int:
    return int(board_of(site).hardware()["flash_mb"]) * 2**20


def compile_for_board(site: Site) -> Config:
    """Its TLS paths are still the host's. Raises InputError for what is certainly wrong."""
    _check_serial_ports(site)
    _check_addresses(site)
    board = board_of(site)
    config = site.compile()
    config["board"] = board.compile()
    config["gateway"] |= {
        "keys": KEYS_FOLDER,
        "state": STATE_FOLDER,
        "spool_bytes": _spool_bytes(site),
    }
    config["console"]["line"] = config["console"]["line"] or _BUILT_IN_CONSOLE.copy()
    for table in _dicts(config):
        if table.get("serial") in (1, 2):
            uart = f"uart{table['serial']}"
            table |= board.hardware()[uart]
            if table.get("rs485") and "direction" not in table:
                raise InputError(
                    f"board.{uart} has no direction pin, which rs485 = true needs. Give it one, "
                    "or remove rs485 if the transceiver switches by itself."
                )
    return config


def board_warnings(site: Site) -> list[str]:
    """What will not work on a board, though the gateway will start."""
    board = board_of(site).compile()
    addresses = list(_addresses(site))
    warnings = [
        f"{name} is {address}. On a board, loopback reaches nothing: "
        + ("listen on 0.0.0.0." if name.endswith("listen") else "give the other end's address.")
        for name, address in addresses
        if address.is_loopback
    ]
    if addresses and not (board["wifi"] or board["ethernet"]):
        warnings.append(
            f"{addresses[0][0]} needs a network, and the {board['model']} has none set up. "
            "In [board], give wifi_ssid and wifi_password, or a model with Ethernet."
        )
    if (sockets := _sockets_needed(addresses)) > _MOST_SOCKETS:
        warnings.append(
            f"The site needs {sockets} sockets, and the stock firmware has {_MOST_SOCKETS}, so "
            "some links will stay down. Put units behind one Modbus address, or use a Pi."
        )
    if len(site.units) > _MOST_UNITS:
        warnings.append(
            f"{len(site.units)} units may be too many for a board: readings go stale when its CPU "
            "is full. Run selftest at its console, or use a Pi."
        )
    for name, table in site.tables():
        if name.startswith("dnp3") and _is_slow_rs485(table, board_of(site)):
            warnings.append(
                f"{name}.baud: control waits while a board drives RS-485, which at this rate is "
                f"over a second for a frame. Use {_LEAST_RS485_DNP3_BAUD} or more, or RS-232."
            )
    if not board["ntp"]:
        warnings.append(
            "board.ntp is not set. After each power cut there are no records and no TLS until "
            "a DNP3 master sets the clock."
        )
    return warnings


def _is_slow_rs485(table: object, board: BoardSection) -> bool:
    return (
        isinstance(table, SerialKeys)
        and table.baud < _LEAST_RS485_DNP3_BAUD
        and "direction" in board.hardware().get(f"uart{table.serial}", {})
    )


def _sockets_needed(addresses: list[tuple[str, Address]]) -> int:
    """Units at one address share a socket. A listener also has a master, and its next call."""
    return sum(3 if name.endswith("listen") else 1 for name, _ in set(addresses))


def _check_addresses(site: Site) -> None:
    for name, address in _addresses(site):
        if ":" in address.host:
            raise InputError(f"{name}: a board has no IPv6. Give an IPv4 address.")


def _spool_bytes(site: Site) -> int:
    # Sized without the firmware file, so that an image and a later bundle agree.
    room = flash_bytes(site) - STOCK_OFFSET - RESERVED_BYTES
    if site.gateway.spool_mb is None:
        return room
    if site.gateway.spool_mb * 2**20 > room:
        raise InputError(
            f"gateway.spool_mb: {site.gateway.spool_mb:g} MB does not fit in "
            f"{flash_bytes(site) >> 20} MB of flash beside the code and the update slots. "
            f"Use at most {room / 2**20:g}, or leave it out."
        )
    return round(site.gateway.spool_mb * 2**20)


def _check_serial_ports(site: Site) -> None:
    users: dict[int, str] = {}
    for name, table in site.tables():
        if not isinstance(table, SerialKeys) or table.serial is None:
            continue
        if isinstance(table.serial, Path):
            raise InputError(
                f"{name}.serial: a board has no {table.serial}. Give a UART's number, 1 or 2."
            )
        if table.serial == 0 and name != "console":
            raise InputError(f"{name}.serial: UART 0 carries MicroPython's own output. Use 1 or 2.")
        # Units may share a bus.
        if users.setdefault(table.serial, name) != name:
            raise InputError(
                f"{name}.serial: UART {table.serial} is also {users[table.serial]}'s. "
                "Give each its own."
            )


def _addresses(site: Site) -> Iterator[tuple[str, Address]]:
    for name, table in site.tables():
        yield from ((f"{name}.{key}", value) for key, value in table if isinstance(value, Address))
    if site.mqtt:
        yield "mqtt.url", Address(site.mqtt.url.host, site.mqtt.url.port)


def _dicts(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in list(node.values() if isinstance(node, dict) else node):
            yield from _dicts(child)
