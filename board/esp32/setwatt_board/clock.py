"""The board's time, from SNTP or from a DNP3 master. It has no battery, so it starts unset."""

import asyncio
import os
import socket
import struct
import time

import machine

from setwatt.gateway import Gateway
from setwatt.platform import runtime
from setwatt.platform.clock import DAY_MS, Clock, ms_since, ticks_ms, wire_ms
from setwatt.platform.streams import Stream, describe

_BOARD_EPOCH_S = 946_684_800 if time.gmtime(0)[0] == 2000 else 0
_NTP_TO_UNIX_S = 2_208_988_800
_PACKET_BYTES = 48
_VERSION_4_CLIENT, _SERVER_MODE, _UNSYNCHRONISED = 0x23, 4, 3
_ANSWER_WITHIN_MS = 1000
_POLL_S = 900
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2, 64
# A crystal drifts by some 2 s in a day, which is one reading.
_ALARM_AFTER_MS = 6 * 3_600_000


class BoardClock(Clock):
    """Only `set_utc` steps it, so that the time of day can be kept in a small integer."""

    def __init__(self) -> None:
        super().__init__()
        self._count_from(self._system_utc_ms())  # the RTC runs on through a reset

    def _count_from(self, utc_ms: int) -> None:
        # In this order the grid may lag UTC by a tick, but never leads it into a reading's second.
        self._offset_ms = utc_ms - self.now_ms()
        self._grid_ticks, self._grid_ms = ticks_ms(), utc_ms % DAY_MS

    def utc_ms(self) -> int:
        return self.now_ms() + self._offset_ms

    def grid_ms(self) -> int:
        elapsed_ms = ms_since(self._grid_ticks)
        if elapsed_ms > DAY_MS:
            self._count_from(self.utc_ms())
            return self._grid_ms
        return (self._grid_ms + elapsed_ms) % DAY_MS

    def set_utc(self, utc_ms: int) -> None:
        """Sets the RTC as well, since TLS checks certificates against that."""
        year, month, day, hour, minute, second = time.gmtime(utc_ms // 1000 - _BOARD_EPOCH_S)[:6]
        machine.RTC().datetime((year, month, day, 0, hour, minute, second, utc_ms % 1000 * 1000))
        self._count_from(utc_ms)


class TimeClient:
    """SNTP (RFC 4330). MicroPython's own ntptime would stop control while it waits."""

    def __init__(self, gateway: Gateway, host: str, port: int) -> None:
        self._gateway = gateway
        self._server = (host, port)
        self._status = gateway.add_link("ntp", "%s:%d" % self._server)
        self._answered_ms = wire_ms()

    async def run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                self._gateway.clock.set_utc(await self._ask())
            except OSError as error:
                self._note_failure(describe(error))
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
                continue
            retry_s = _FIRST_RETRY_S
            self._answered_ms = wire_ms()
            self._status.up = True
            self._status.count("answers")
            self._gateway.journal.clear("ntp_down")
            await asyncio.sleep(_POLL_S)

    def _note_failure(self, reason: str) -> None:
        self._status.up = False
        self._status.error("failures", reason)
        if wire_ms() - self._answered_ms > _ALARM_AFTER_MS:
            detail = "no time from %s for hours (%s); the clock is drifting"
            self._gateway.journal.alarm("ntp_down", "", detail % (self._status.address, reason))

    async def _ask(self) -> int:
        addresses = await runtime.resolve(*self._server)
        family, address = addresses[self._status.counters.get("failures", 0) % len(addresses)]
        sock = socket.socket(family, socket.SOCK_DGRAM)
        stream = Stream(runtime.socket_port(sock), self._status.address)
        try:
            sock.setblocking(False)
            sock.connect(address)
            # The server echoes this field, which tells its answer from a stray or a blind forgery.
            token = os.urandom(8)
            sent_ms = wire_ms()
            await stream.write(bytes([_VERSION_4_CLIENT]) + bytes(39) + token)
            answer = await stream.read(_PACKET_BYTES, _ANSWER_WITHIN_MS)
            return _time_of_arrival(answer, token, wire_ms() - sent_ms)
        finally:
            stream.close()


def _time_of_arrival(answer: bytes, token: bytes, round_trip_ms: int) -> int:
    if len(answer) != _PACKET_BYTES or answer[24:32] != token or answer[0] & 7 != _SERVER_MODE:
        raise OSError("the server gave no answer to our request")
    if answer[0] >> 6 == _UNSYNCHRONISED or not 1 <= answer[1] <= 15:
        raise OSError("the server does not know the time itself")
    received_ms, sent_ms = _unix_ms(answer[32:40]), _unix_ms(answer[40:48])
    return sent_ms + (round_trip_ms - (sent_ms - received_ms)) // 2


def _unix_ms(stamp: bytes) -> int:
    seconds, fraction = struct.unpack(">II", stamp)
    # NTP's seconds wrap in 2036. Taken modulo 2^32 from 1970, they serve until 2106.
    return int((seconds - _NTP_TO_UNIX_S) % (1 << 32) * 1000 + (fraction * 1000 >> 32))
