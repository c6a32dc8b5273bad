"""The page of public Python names agrees with the code, and has every name of release 1."""

import ast
import importlib
import inspect
import re

import pytest

from support.manual import PAGES
from support.needs import PROJECT

RELEASE_1 = {
    "setwatt.control": "Controller",
    "setwatt.platform": "MICROPYTHON runtime",
    "setwatt_host.commands": "CommandSender sign_command",
    "setwatt_host.errors": "InputError",
    "setwatt_host.ingest.events": "AlarmSpan Event stored_alarms stored_events",
    "setwatt_host.ingest.traces": "stored_trace",
    "setwatt_host.markets": "RULE_SETS Options Prices Remark ScoredInterval Scores "
    "SettledInterval Settlement read_bids read_prices score settle",
    "setwatt_host.markets.isone.audit": "audit compliance_rating",
    "setwatt_host.markets.isone.perfagc": "minimum_range perfect_response regulation_capability",
    "setwatt_host.markets.nyiso.demand_curve": "clear demand_price",
    "setwatt_host.markets.nyiso.energy": "Undergeneration revenue_adjustment",
    "setwatt_host.markets.nyiso.envelope": "envelope",
    "setwatt_host.markets.pjm.clearing": "AdjustedOffer Offer clear",
    "setwatt_host.markets.pjm.qualification": "passes_tests qualification",
    "setwatt_host.markets.pool": "settle_pool",
    "setwatt_host.markets.positions": "Position read_positions",
    "setwatt_host.readers": "EASTERN TIME_COLUMNS Column FileOptions Progress Signal Table Times "
    "TraceOptions parse_time read_signal read_table read_times read_trace replacing write_csv "
    "write_trace",
    "setwatt_host.reconcile": "Difference Line Quantity Reconciliation Statement Unchecked "
    "read_statement reconcile",
    "setwatt_host.report": "Report Store write_report",
    "setwatt_host.verify": "ChainSummary Finding Verification verify_store",
}


def listed():
    """Each (module, name) in the page's tables, with the parameters that it shows."""
    page = (PROJECT / "docs/reference/python.md").read_text()
    names, module = {}, None
    for first, second in re.findall(r"^\|([^|]*)\| (`[^|]*)\|", page, re.MULTILINE):
        module = first.strip(" `") or module
        for name, parameters in re.findall(r"`(\w+)(?:\((.*?)\))?`", second):
            names[module, name] = re.findall(r"\w+", parameters)
    return names


def exported():
    """Each (module, name) in an `__all__`. Some modules import only on MicroPython."""
    for root in (PROJECT / "firmware", PROJECT / "host_tools"):
        for path in root.rglob("*.py"):
            module = ".".join(path.relative_to(root).with_suffix("").parts)
            for names in re.findall(r"^__all__\b.*?= (\[.*?\])", path.read_text(), re.M | re.S):
                yield from ((module.removesuffix(".__init__"), n) for n in ast.literal_eval(names))


def used_by_the_manual():
    for page in PAGES:
        if page.name == "CONTRIBUTING.md":  # its examples are code inside the project
            continue
        text = page.read_text()
        for module, names in re.findall(r"^from (setwatt[\w.]*) import (.*)", text, re.MULTILINE):
            for name in names.split(", "):
                members = re.findall(rf"\b{name}\.(\w+)\(", text) if "." not in module else []
                yield from [(f"{module}.{name}", each) for each in members] or [(module, name)]
        if page.name != "python.md":
            yield from re.findall(r"`(setwatt_host\.[\w.]+)\.(\w+)`", text)


@pytest.mark.parametrize("module", RELEASE_1)
def test_the_names_of_release_1_still_import(module):
    imported = importlib.import_module(module)
    assert [name for name in RELEASE_1[module].split() if not hasattr(imported, name)] == []


def test_every_listed_name_imports_and_takes_the_parameters_shown():
    for (module, name), shown in listed().items():
        value = getattr(importlib.import_module(module), name)
        if shown:
            assert list(inspect.signature(value).parameters)[: len(shown)] == shown, name


def test_the_page_lists_what_is_exported_what_the_manual_uses_and_what_was_released():
    released = {(module, name) for module, names in RELEASE_1.items() for name in names.split()}
    for names in (set(exported()), set(used_by_the_manual()), released):
        assert names and names - set(listed()) == set()


def test_a_module_with_an_all_has_no_further_name_on_the_page():
    names = set(exported())
    modules = {module for module, _ in names}
    assert {each for each in listed() if each[0] in modules} == names


def test_a_rule_set_has_the_fields_that_it_had_in_release_1():
    rules = importlib.import_module("setwatt_host.markets").RULE_SETS["pjm-2015"]
    assert list(vars(rules)) == ["name", "measure", "ledger", "caveat", "options"]
    assert rules.name == "pjm-2015" and "mileage_ratio" in rules.options
