"""One offline HTML page on how a unit followed and what it earned. See checking-pay.md."""

from setwatt_host.report.contents import Report
from setwatt_host.report.page import write_report
from setwatt_host.report.signed import Store

__all__ = ["Report", "Store", "write_report"]
