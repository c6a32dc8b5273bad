"""An ISO's statement set against our own settlement. See docs/guides/checking-pay.md."""

from setwatt_host.reconcile.compare import reconcile
from setwatt_host.reconcile.results import Difference, Quantity, Reconciliation, Unchecked
from setwatt_host.reconcile.statement import Line, Statement, read_statement

__all__ = [
    "Difference",
    "Line",
    "Quantity",
    "Reconciliation",
    "Statement",
    "Unchecked",
    "read_statement",
    "reconcile",
]
