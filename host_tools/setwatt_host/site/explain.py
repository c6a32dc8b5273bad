"""Turns pydantic's findings into one message with the line, the key, the cause and the mend."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from setwatt_host.site.model import PlantSection, Site
from setwatt_host.site.plant import PLANT_KEYS

Location = tuple[int | str, ...]

_WANTED = {
    "int_type": "a whole number, without quotes",
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "bool_type": "true or false, without quotes",
    "string_type": "text, in quotes",
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list, in square brackets",
    "greater_than": "a value above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "a value below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "literal_error": "{expected}",
}
_COUNTS = {"too_short": "at least {min_length}", "too_long": "at most {max_length}"}


def explain(path: Path, text: str, document: dict[str, Any], error: ValidationError) -> str:
    # A mistyped key also makes the right one missing; the typing is the cause.
    finding = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    location = finding["loc"]
    line = _line_of(text, location)
    where = f"{path}, line {line}" if line else str(path)
    key = _dotted(location, document)
    return f"{where}: {key + ': ' if key else ''}{_cause(finding).rstrip('.')}.".replace("?.", "?")


def _cause(finding: ErrorDetails) -> str:
    kind, context = finding["type"], finding.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key(finding["loc"])
    if kind == "missing":
        return "this is required; add it"
    if kind == "value_error":
        return str(context["error"])
    if kind in _COUNTS:
        return f"give {_COUNTS[kind].format(**context)} of these"
    if kind in _WANTED:
        return f"{_given(finding['input'])} is not allowed; give {_wanted(finding)}"
    return finding["msg"][0].lower() + finding["msg"][1:]


def _wanted(finding: ErrorDetails) -> str:
    kind, given = finding["type"], finding["input"]
    if kind == "list_type" and finding["loc"] in (("unit",), ("plant",)):
        return "a list; tables of this name take double brackets"
    wanted = _WANTED[kind].format(**finding.get("ctx", {}))
    if kind == "literal_error" and isinstance(given, str) and "'" not in wanted:
        return f"{wanted}, without quotes"
    return wanted


def _given(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "a heading in double brackets"
    return "a table" if isinstance(value, dict) else repr(value)[:40]


def _unknown_key(location: Location) -> str:
    model: type[BaseModel] = Site
    for step in location[:-1]:
        for name, field in model.model_fields.items():
            if step == (field.alias or name):
                model = next(_models_in(field.annotation), model)
    known = [field.alias or name for name, field in model.model_fields.items()]
    if model is PlantSection:
        known = list(PLANT_KEYS)
    # A key that is added at the end of the file lands in the last table.
    if homes := list(_tables_taking(str(location[-1]), Site, "")):
        return f"unknown key in this table; it belongs under {' or '.join(homes[:4])}"
    close = difflib.get_close_matches(str(location[-1]).lower(), known, n=1)
    if close:
        return f"unknown key; did you mean {close[0]}?"
    return f"unknown key; this table takes {', '.join(sorted(known))}"


def _tables_taking(key: str, model: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in model.model_fields.items():
        dotted = prefix + (field.alias or name)
        for inner in _models_in(field.annotation):
            if inner is PlantSection:  # a unit takes every key that a plant does
                continue
            if found := inner.model_fields.get(key):
                if any(_models_in(found.annotation)) and dotted.count(".") < 2:
                    yield f"the heading [{dotted}.{key}]"
                else:
                    yield f"[[{dotted}]]" if get_origin(field.annotation) is list else f"[{dotted}]"
            # Any deeper are single points, which are written on one line.
            if dotted.count(".") < 2:
                yield from _tables_taking(key, inner, f"{dotted}.")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _dotted(location: Location, document: dict[str, Any]) -> str:
    """The key as a person would say it: a unit goes by its id, not its index."""
    words = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location]
    if (
        location[:1] in (("unit",), ("plant",))
        and len(location) > 1
        and isinstance(location[1], int)
    ):
        unit = document[str(location[0])][location[1]]
        if isinstance(unit, dict) and isinstance(unit.get("id"), str) and unit["id"].isprintable():
            words[1] = f"[{unit['id'][:32]}]"
    key = "".join(words).lstrip(".")
    return key if key.isprintable() else repr(key)


def _line_of(text: str, location: Location) -> int | None:
    """The line that sets the key, or else that of the nearest table around it."""
    lines: dict[Location, int] = {}
    repeats: dict[Location, int] = {}
    table: Location = ()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            *parents, last = heading[2].split(".")
            table = ()
            for name in parents:
                table += (name,)
                table += (repeats[table],) if table in repeats else ()
            table += (last,)
            lines.setdefault(table, number)
            if heading[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                table += (repeats[table],)
            lines.setdefault(table, number)
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            lines.setdefault((*table, *key[1].split(".")), number)
    prefixes = (location[:length] for length in range(len(location), 0, -1))
    return next((lines[prefix] for prefix in prefixes if prefix in lines), None)
