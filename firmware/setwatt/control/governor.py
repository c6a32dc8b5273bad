"""The manual's "Governor Action": β × (f − 60), so that the command does not fight the governor."""

from setwatt.arithmetic import scaled
from setwatt.control.filters import Filter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.journal import UnitJournal
    from setwatt.settings import ControlSettings

NOMINAL_MHZ = 60_000
_PLAUSIBLE_DEVIATION_MHZ = 3000


class Governor:
    def __init__(self, settings: "ControlSettings", journal: "UnitJournal") -> None:
        self._kw_per_hz = settings["governor_kw_per_hz"]
        self._frequency = Filter(settings["spike_mhz"], settings["smoothing"])
        self._journal = journal

    def bias_kw(self, now_ms: int, frequency_mhz: "int | None") -> int:
        if abs((frequency_mhz or 0) - NOMINAL_MHZ) > _PLAUSIBLE_DEVIATION_MHZ:
            frequency_mhz = None
        self._frequency.take(now_ms, frequency_mhz)
        if self._frequency.value is None:
            self._journal.alarm(
                "frequency_unusable",
                "no governor bias: the frequency is stale or not 57 to 63 Hz; check its point",
            )
            return 0
        self._journal.clear("frequency_unusable")
        return scaled(self._frequency.value - NOMINAL_MHZ, self._kw_per_hz, 1000)
