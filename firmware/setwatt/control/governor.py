"""The manual's "Governor Action": β × the frequency's deviation is added to the command."""

from setwatt.arithmetic import scaled
from setwatt.control.filters import Filter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings


class Governor:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self._kw_per_hz = settings["governor_kw_per_hz"]
        self._frequency = Filter(settings["spike_mhz"], settings["smoothing"])
        self._journal = journal

    def bias_kw(self, now_ms: int, deviation_mhz: "int | None") -> int:
        self._frequency.take(now_ms, deviation_mhz)
        if self._frequency.value is None:
            self._journal.alarm(
                "frequency_unusable",
                "no governor bias: the frequency is stale, stuck or over 3 Hz out; check its point",
            )
            return 0
        self._journal.clear("frequency_unusable")
        return scaled(self._frequency.value, self._kw_per_hz, 1000)
