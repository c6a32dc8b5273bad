"""A public name of release 1."""

from setwatt_host.store.traces import stored_trace

__all__ = ["stored_trace"]
