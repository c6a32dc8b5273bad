"""Events, kept until the master confirms the response that carried them."""

from collections import namedtuple

from setwatt.dnp3 import codes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.dnp3.points import Point

Event = namedtuple("Event", ("serial", "point", "value", "flags", "time_ms"))

# In the order in which a response has them.
EVENT_GROUPS = (codes.BINARY_EVENT, codes.COUNTER_EVENT, codes.FROZEN_EVENT, codes.ANALOG_EVENT)
_SERIAL_MASK = 0x1FFFFFFF  # serials wrap, and so stay small integers on a board


class EventBuffer:
    """A queue for each type, so that a restless analog cannot push out a change of state.

    A full queue drops its oldest event. At most one response with events is unconfirmed at once.
    """

    def __init__(self, capacity: int) -> None:
        self.queues: "dict[int, list[Event]]" = {group: [] for group in EVENT_GROUPS}
        self.next_serial = 0
        self._capacity = capacity
        self._unsent_by_class = [0, 0, 0, 0]
        self._sent: "dict[int, int]" = {}  # the class of each event in flight, by serial
        self._overflowed = False
        self._overflow_sent = False

    def add(self, point: "Point", time_ms: int) -> None:
        group = point.group
        queue = self.queues[codes.BINARY_EVENT if group == codes.BINARY_INPUT else group + 2]
        if len(queue) >= self._capacity:
            lost = queue.pop(0)
            if not self._sent.pop(lost.serial, 0):
                self._unsent_by_class[lost.point.event_class] -= 1
            self._overflowed, self._overflow_sent = True, False
        queue.append(Event(self.next_serial, point, point.value, point.flags, time_ms))
        self.next_serial = (self.next_serial + 1) & _SERIAL_MASK
        self._unsent_by_class[point.event_class] += 1

    def is_since(self, event: Event, serial: int) -> bool:
        """Whether the event was added since `next_serial` was `serial`."""
        return bool(
            (event.serial - serial) & _SERIAL_MASK < (self.next_serial - serial) & _SERIAL_MASK
        )

    def indications(self) -> int:
        """The overflow bit, and bit n for each class n that has events yet to be sent."""
        _, first, second, third = self._unsent_by_class
        waiting = (first and 2) | (second and 4) | (third and 8)
        return waiting | codes.EVENT_OVERFLOW if self._overflowed else waiting

    def mark_sent(self, event: Event) -> None:
        self._sent[event.serial] = event.point.event_class
        self._unsent_by_class[event.point.event_class] -= 1
        self._overflow_sent = self._overflowed

    def in_flight(self) -> bool:
        return bool(self._sent)

    def confirm(self) -> None:
        """Forget the events in flight. An overflow ends once it is reported and there is room."""
        fullest = 0
        for group in EVENT_GROUPS:
            length = self._forget_sent(self.queues[group])
            fullest = max(fullest, length)
        if self._overflow_sent and fullest < self._capacity:
            self._overflowed = False
        self._overflow_sent = False

    def _forget_sent(self, queue: "list[Event]") -> int:
        place = 0
        while self._sent and place < len(queue):
            if self._sent.pop(queue[place].serial, 0):
                queue.pop(place)
            else:
                place += 1
        return len(queue)

    def release(self) -> None:
        """No confirmation will come: the events in flight wait to be reported again."""
        for event_class in self._sent.values():
            self._unsent_by_class[event_class] += 1
        self._sent.clear()
        self._overflow_sent = False
