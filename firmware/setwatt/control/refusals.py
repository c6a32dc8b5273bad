"""Which orders are refused. A value a little outside the limits is taken, and then clamped."""

from setwatt.arithmetic import megawatts
from setwatt.control.states import AGC_STATE_NAMES, POWERS, SWITCHES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from setwatt.settings import ControlSettings


def refusal(
    settings: "ControlSettings", held: bool, source: str, name: str, value: int
) -> "tuple[str, str] | None":
    if name not in POWERS and name not in SWITCHES and name != "agc_state":
        return "unknown", "%r is not an order" % name[:32]
    if source not in settings["sources"]:
        return "source", "this unit takes orders over %s only" % " or ".join(settings["sources"])
    if held:
        return "local", "a technician holds the unit at the console"
    if name in POWERS:
        low_kw, high_kw = _reasonable_kw(name, settings["low_kw"], settings["high_kw"])
        if not low_kw <= value <= high_kw:
            return "range", "%s must be from %s to %s MW" % (
                name,
                megawatts(low_kw),
                megawatts(high_kw),
            )
        return None
    highest = 1 if name in SWITCHES else len(AGC_STATE_NAMES) - 1
    return None if 0 <= value <= highest else ("range", "%s must be 0 to %d" % (name, highest))


def _reasonable_kw(name: str, low_kw: int, high_kw: int) -> "tuple[int, int]":
    range_kw = high_kw - low_kw
    if name == "assignment":
        return 0, range_kw
    if name == "regulation":
        return -range_kw, range_kw
    # A master that has lost its data sends 0, which must not throw a running unit to low_mw.
    margin_kw = range_kw // 4
    return (max(low_kw - margin_kw, 1) if low_kw > 0 else low_kw - margin_kw), high_kw + margin_kw
