"""Checks the commands that arrive over MQTT. docs/reference/mqtt.md specifies them."""

from setwatt.codec import cbor, cose
from setwatt.mqtt.packets import Message

COMMAND_VERSION = 1
MAX_COMMAND_BYTES = 512
MAX_LIFETIME_MS = 60_000
MAX_CLOCK_LEAD_MS = 5000


class RefusedError(Exception):
    """Its arguments are the counter to raise, and the reason in words."""


class CommandReader:
    def __init__(self, secret: bytes, unit_ids: "list[str]", accepts_json: bool) -> None:
        self._secret = secret
        self._accepts_json = accepts_json
        self._counters = dict.fromkeys(unit_ids, 0)

    def read(
        self, message: Message, utc_ms: "int | None", uptime_ms: int
    ) -> "tuple[str, dict[str, int]]":
        """The unit's id and its orders. `utc_ms` is None while the clock is not set."""
        if message.retained:
            raise RefusedError("retained", "a retained command may be of any age")
        if len(message.payload) > MAX_COMMAND_BYTES:
            raise RefusedError("malformed", "a command is over %d bytes" % MAX_COMMAND_BYTES)
        if message.payload.lstrip()[:1] == b"{":
            return self._read_json(message.payload)

        counter, expires_ms, unit_id, orders = self._open(message)
        unit_id = self._known_unit(unit_id)
        if utc_ms is None:
            raise RefusedError("expired", "the clock is not set, so a command's age is unknown")
        if utc_ms > expires_ms or utc_ms - counter > MAX_LIFETIME_MS:
            raise RefusedError("expired", "a command came too late; check both clocks")
        if counter > utc_ms + MAX_CLOCK_LEAD_MS:
            # Taking it would make every honest command look replayed until that time.
            raise RefusedError("expired", "a command is dated in the future; check both clocks")
        # A counter is a time, so the gateway's start stands in for those that a restart forgot.
        if counter <= self._counters[unit_id] or counter < utc_ms - uptime_ms:
            raise RefusedError("replayed", "a command is no newer than the last, or than the start")
        self._counters[unit_id] = counter
        return unit_id, orders

    def _open(self, message: Message) -> "tuple[int, int, str | None, dict[str, int]]":
        try:
            payload = cose.open_mac0(self._secret, message.payload, message.topic.encode())
        except ValueError:
            raise RefusedError("forged", "a command is not authenticated by this gateway's secret")
        try:
            fields = cbor.decode(payload)
        except ValueError:
            fields = None
        if isinstance(fields, list) and len(fields) == 5 and fields[0] == COMMAND_VERSION:
            _, counter, expires_ms, unit_id, orders = fields
            if (
                isinstance(orders, dict)
                and orders
                and (unit_id is None or isinstance(unit_id, str))
                and all(isinstance(name, str) for name in orders)
                and all(type(each) is int for each in [counter, expires_ms] + list(orders.values()))
            ):
                return counter, expires_ms, unit_id, orders
        raise RefusedError("malformed", "a command is not of version %d's form" % COMMAND_VERSION)

    def _read_json(self, payload: bytes) -> "tuple[str, dict[str, int]]":
        if not self._accepts_json:
            raise RefusedError("forged", "a JSON command came, but json_commands is not set")
        from setwatt.mqtt.json_commands import read_json_command  # few sites spend the memory

        try:
            unit_id, orders = read_json_command(payload)
        except ValueError as error:
            raise RefusedError("malformed", "a JSON command: %s" % error)
        return self._known_unit(unit_id), orders

    def _known_unit(self, unit_id: "str | None") -> str:
        if unit_id is None and len(self._counters) == 1:
            return next(iter(self._counters))
        if unit_id is None or unit_id not in self._counters:
            names = ", ".join(sorted(self._counters))
            raise RefusedError("malformed", "a command must name one of the units: " + names)
        return unit_id
