"""One reading layer for signals, traces, prices, bids and statements. See files.md."""

from setwatt_host.progress import Progress
from setwatt_host.readers.columns import Table
from setwatt_host.readers.find_table import read_table
from setwatt_host.readers.header import Column
from setwatt_host.readers.options import FileOptions, TraceOptions
from setwatt_host.readers.signals import Signal, read_signal
from setwatt_host.readers.times import TIME_COLUMNS, Times, parse_time, read_times
from setwatt_host.readers.traces import read_trace, read_traces
from setwatt_host.readers.writing import replacing, write_csv, write_trace
from setwatt_host.readers.zones import EASTERN

__all__ = [
    "EASTERN",
    "TIME_COLUMNS",
    "Column",
    "FileOptions",
    "Progress",
    "Signal",
    "Table",
    "Times",
    "TraceOptions",
    "parse_time",
    "read_signal",
    "read_table",
    "read_times",
    "read_trace",
    "read_traces",
    "replacing",
    "write_csv",
    "write_trace",
]
