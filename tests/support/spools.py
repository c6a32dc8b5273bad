"""What a gateway has signed, read straight from its spool."""

from setwatt.spool import frames
from setwatt_host.store.traces import stored_trace
from support.stores import Store


def spooled_batches(folder):
    """`folder` has the site file."""
    for path in sorted((folder / "state/spool").rglob("*.seg")):
        offset = 0
        while (frame := frames.read(str(path), offset))[0]:
            yield frame[0][-1]
            offset = frame[1]


def spooled_trace(folder):
    store = Store(folder / "telemetry.db", folder / "keys")
    store.deliver(*spooled_batches(folder))
    source = stored_trace(store.db)
    return source.window(source.start_s, source.end_s)
