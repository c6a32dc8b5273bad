"""A stand-in for the resolver, so that no test makes a real DNS query."""

import _thread
import socket
import time

from setwatt.platform import dns


class StuckResolver:
    """Until `release`, every name hangs. Then "plant.invalid" is loopback, and others unknown."""

    AF_INET, SOCK_STREAM = socket.AF_INET, socket.SOCK_STREAM

    def __init__(self, addresses=("127.0.0.1",)):
        self._addresses = addresses
        self.asked = []
        self._asking = _thread.allocate_lock()  # MicroPython's unix port has no GIL
        self._stuck = True

    def getaddrinfo(self, host, *others):
        if host != "127.0.0.1":
            with self._asking:
                self.asked.append(host)
            while self._stuck:
                time.sleep(0.02)
            if host != "plant.invalid":
                raise UnicodeError(host) if ".." in host else OSError(-2)
        addresses = self._addresses if host == "plant.invalid" else (host,)
        return [socket.getaddrinfo(address, *others)[0] for address in addresses]

    def release(self):
        self._stuck = False

    def __enter__(self):
        dns.socket = self
        return self

    def __exit__(self, *_):
        self.release()
