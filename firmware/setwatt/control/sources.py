"""The links that may send the signal, and the choice of the one that counts."""

from setwatt.journal import UnitJournal

# Basepoints come every five minutes, so they are late only after three have been missed.
BASEPOINT_TIMEOUT_MS = 900_000


class Source:
    """The latest signal from one link: a setpoint, or regulation about the basepoint."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.signal_kw: "int | None" = None
        # False after a restart that kept only the form of the signal, until the next one comes.
        self.is_known = True
        self.about_basepoint = False
        self.signal_ms = 0
        self.basepoint_kw: "int | None" = None
        self.basepoint_is_new = False
        self.basepoint_ms = 0

    def take(self, now_ms: int, orders: "dict[str, int]") -> None:
        if "basepoint" in orders:
            self.basepoint_kw = orders["basepoint"]
            self.basepoint_is_new = True
            self.basepoint_ms = now_ms
        # A setpoint is the whole wish, so it wins over regulation in the same request.
        for name in ("regulation", "setpoint"):
            if name in orders:
                self.signal_kw, self.is_known = orders[name], True
                self.about_basepoint = name == "regulation"
                self.signal_ms = now_ms


class Sources:
    """A standby link's signal is kept, so that it can take over at once."""

    def __init__(self, names: "list[str]", timeout_ms: int, journal: UnitJournal) -> None:
        self._sources = [Source(name) for name in names]
        self.by_name = {source.name: source for source in self._sources}
        self._timeout_ms = timeout_ms
        self._journal = journal
        # The one in use or, while the signal is lost, the one last used.
        self.current: "Source | None" = None
        self.has_signal = False
        self.lost = False

    def choose(self, now_ms: int, regulate: bool) -> None:
        """Use the first link with a live signal; failing that, live basepoints that suffice."""
        source = self._first_with_signal(now_ms)
        if source:
            self._use(source, True)
        else:
            self._do_without_signal(now_ms, regulate)

    def _first_with_signal(self, now_ms: int) -> "Source | None":
        for source in self._sources:
            if source.signal_kw is not None and now_ms - source.signal_ms <= self._timeout_ms:
                return source
        return None

    def _do_without_signal(self, now_ms: int, regulate: bool) -> None:
        self.has_signal = False
        # A standby's basepoints must not hide the loss of the signal that the unit was following.
        if not regulate or self.current is None or self.current.signal_kw is None:
            for source in self._sources:
                recent = now_ms - max(source.basepoint_ms, source.signal_ms) <= BASEPOINT_TIMEOUT_MS
                if recent and source.basepoint_kw is not None:
                    self._use(source, False)
                    return
        self.lost = self.current is not None

    def _use(self, source: Source, has_signal: bool) -> None:
        self.has_signal = has_signal
        self.lost = False
        if source is self.current:
            return
        previous, self.current = self.current, source
        if previous is None:
            return
        # A link that has been down may know only an older basepoint.
        source.basepoint_is_new = source.basepoint_kw is not None and (
            previous.basepoint_kw is None or source.basepoint_ms >= previous.basepoint_ms
        )
        self._journal.event("source_changed", "from %s to %s" % (previous.name, source.name))
        if source is self._sources[0]:
            self._journal.clear("on_standby_source")
        else:
            self._journal.alarm(
                "on_standby_source",
                "no signal over %s, so %s is followed; check the %s link"
                % (previous.name, source.name, previous.name),
            )
