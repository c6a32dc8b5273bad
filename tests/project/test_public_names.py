"""Every Python name that a release made public still imports from the same place."""

import importlib

import pytest

RELEASE_1 = {
    "setwatt.control": "Controller",
    "setwatt.platform": "MICROPYTHON runtime",
    "setwatt_host.ingest.events": "AlarmSpan Event stored_alarms stored_events",
    "setwatt_host.ingest.traces": "stored_trace",
    "setwatt_host.markets": "RULE_SETS Options Prices Remark ScoredInterval Scores "
    "SettledInterval Settlement read_bids read_prices score settle",
    "setwatt_host.readers": "EASTERN TIME_COLUMNS Column FileOptions Progress Signal Table Times "
    "TraceOptions parse_time read_signal read_table read_times read_trace replacing write_csv "
    "write_trace",
    "setwatt_host.reconcile": "Difference Line Quantity Reconciliation Statement Unchecked "
    "read_statement reconcile",
    "setwatt_host.report": "Report Store write_report",
    "setwatt_host.verify": "ChainSummary Finding Verification verify_store",
}


@pytest.mark.parametrize("module", RELEASE_1)
def test_the_names_of_release_1_still_import(module):
    imported = importlib.import_module(module)
    assert [name for name in RELEASE_1[module].split() if not hasattr(imported, name)] == []
