"""The link layer: whose frames count, and the answers to resets, tests and confirmed data.

We acknowledge a master's confirmed data, but send our own unconfirmed: the application layer's
confirmations already cover everything that must not be lost.
"""

from setwatt.dnp3.frames import build_frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.frames import Frame

FROM_MASTER = 0x80
PRIMARY = 0x40
FUNCTION_MASK = 0x0F
_COUNT_BIT = 0x20
_COUNT_BIT_VALID = 0x10

# Functions of primary frames, then those of the replies.
RESET_LINK, TEST_LINK, CONFIRMED_DATA, UNCONFIRMED_DATA, REQUEST_STATUS = 0, 2, 3, 4, 9
ACK, LINK_STATUS = 0, 11
_COUNTED = (TEST_LINK, CONFIRMED_DATA)

FIRST_BROADCAST = 0xFFFD
BROADCAST_TO_CONFIRM = 0xFFFE


class Link:
    def __init__(self, address: int, master: int) -> None:
        self.address = address
        self.master = master
        # None until the master has reset the link.
        self._expected_count_bit: "int | None" = None

    def is_ours(self, frame: "Frame") -> bool:
        """On a shared line we also hear other outstations, their polls, and our own echo."""
        control, destination, source, _ = frame
        return (
            source == self.master
            and (destination == self.address or destination >= FIRST_BROADCAST)
            and control & FROM_MASTER != 0
        )

    def receive(self, frame: "Frame") -> "tuple[bytes, bytes]":
        """The reply to one of our frames, and the payload to pass up. Either may be empty."""
        control, destination, _, payload = frame
        function = control & FUNCTION_MASK
        if not control & PRIMARY or (function in _COUNTED) != bool(control & _COUNT_BIT_VALID):
            return b"", b""
        if function == UNCONFIRMED_DATA:
            return b"", payload
        if destination != self.address or bool(payload) != (function == CONFIRMED_DATA):
            return b"", b""
        if function in _COUNTED:
            return self._receive_counted(control & _COUNT_BIT, payload)
        if function == RESET_LINK:
            self._expected_count_bit = _COUNT_BIT
            return self._frame(ACK), b""
        return self._frame(LINK_STATUS) if function == REQUEST_STATUS else b"", b""

    def _receive_counted(self, count_bit: int, payload: bytes) -> "tuple[bytes, bytes]":
        if self._expected_count_bit is None:
            return b"", b""  # the master times out, and then resets the link
        if count_bit != self._expected_count_bit:
            return self._frame(ACK), b""  # a repeat, because our ACK was lost
        self._expected_count_bit ^= _COUNT_BIT
        return self._frame(ACK), payload

    def data_frame(self, payload: bytes) -> bytes:
        return build_frame(PRIMARY | UNCONFIRMED_DATA, self.master, self.address, payload)

    def keep_alive_frame(self) -> bytes:
        return self._frame(PRIMARY | REQUEST_STATUS)

    def _frame(self, control: int) -> bytes:
        return build_frame(control, self.master, self.address)
