"""The ways in which historians lay out tags, each brought to tables of times and values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from setwatt_host.errors import InputError
from setwatt_host.readers.cells import CellError, as_cells, listed, quoted
from setwatt_host.readers.columns import Table
from setwatt_host.readers.find_table import NoTable, Search, check_column_names
from setwatt_host.readers.header import Column, key, match_columns, split_unit
from setwatt_host.readers.numbers import POINT, proven_mark
from setwatt_host.readers.one_unit import UNIT_COLUMN, one_unit
from setwatt_host.readers.options import TraceOptions
from setwatt_host.readers.raw_rows import Row
from setwatt_host.readers.stamps import parse_stamps
from setwatt_host.readers.times import TIME_COLUMNS, time_column

_OF_EVERY_ROW = (
    *TIME_COLUMNS,
    UNIT_COLUMN,
    Column("status", required=False),
    Column("quality", ("data quality", "quality code", "opc quality"), required=False),
)
_ROW_PER_TAG = (
    Column("tag", ("tag name", "tag path", "point", "point name", "name", "item", "path")),
    Column("value", ("val", "reading", "float value")),
    Column("measure", ("units", "uom", "eng units", "engineering units"), required=False),
    *_OF_EVERY_ROW,
)
_MEASURE = re.compile(r"[km]?(w|var|v|hz)", re.IGNORECASE)
_TIME_WORDS = re.compile(r"date|time|stamp|(?<![a-z])ts(?![a-z])", re.IGNORECASE)


def companion(name: str, kind: str) -> str:
    """The column that has the quality or the time of `name` alone: actual_time for actual_mw."""
    return f"{name.removesuffix('_mw')}_{kind}"


def searches(tags: Sequence[Column], spare: Sequence[str], options: TraceOptions) -> list[Search]:
    """For a column per tag, and else a row per tag. `spare` are tags that a trace can lack."""
    wide = [*tags, *_OF_EVERY_ROW]
    for tag in tags:
        stem = tag.name.removesuffix("_mw")
        aliases = (f"{stem} mw quality", f"{stem} status")
        wide.append(Column(companion(tag.name, "quality"), aliases, required=False))
        wide.append(Column(companion(tag.name, "time"), required=False))
    check_column_names(list(dict.fromkeys(c.name for c in (*wide, *_ROW_PER_TAG))), options)
    by_column = Search(wide, options, partial(_inspect, tags, spare, options.columns))
    by_row = Search(_ROW_PER_TAG, options, partial(_inspect, (), (), options.columns))
    # Where no tag is required, any header with a time would pass for a column per tag.
    return [by_column, by_row] if any(tag.required for tag in tags) else [by_row, by_column]


def _inspect(
    tags: Sequence[Column],
    spare: Sequence[str],
    named: Mapping[str, str],
    headings: list[str],
    below: list[Row],
    found: dict[str, list[int]],
) -> None:
    """Finds times by their look, and gives each tag the time and the quality that are its own."""
    for name in spare:
        if len(found.get(name, ())) > 1 and name not in named:
            del found[name]
    values = {tag.name: found[tag.name][0] for tag in tags if tag.name in found}
    known = [place for name in ("time", "time_utc") for place in found.get(name, ())]
    taken = {place for places in found.values() for place in places}
    looks = {p: _look(headings[p], below, p) for p in range(len(headings)) if p not in taken}
    if not known:
        ranked = (p for look in ("dated", "clock", "number") for p in looks if looks[p] == look)
        if known := list(islice(ranked, 1)):
            found["time"] = known
    stamped = {*known, *(place for place in looks if looks[place] == "dated")}
    if "date" in found:
        stamped |= {p for p in looks if looks[p] == "clock" and _TIME_WORDS.search(headings[p])}
    own = _own_times(sorted(stamped), values, tags, headings)
    for name in ("time", "time_utc"):
        if set(found.get(name, ())[1:]) <= set(own.values()) and name in found:
            found[name] = found[name][:1]
    for name, place in own.items():
        if [place] not in (found.get("time"), found.get("time_utc")):
            found.setdefault(companion(name, "time"), [place])
    for kind in ("quality", "status"):
        if len(places := found.get(kind, [])) > 1 and values:
            del found[kind]
            for name, place in _neighbours(places, values).items():
                found.setdefault(companion(name, kind), [place])


def _look(heading: str, below: list[Row], place: int) -> str | None:
    """What kind of times a column has, if any. A bare number may as well be a meter's count."""
    cells = [text for _, row in below for cell in row[place : place + 1] if (text := cell.strip())]
    sample = [cell for cell in cells if any(map(str.isdigit, cell))][:3]
    try:
        dated = parse_stamps(as_cells(sample), None).has_date.all()
    except CellError:
        return None
    if not any(":" in cell for cell in sample):
        if not (sample and dated) or len(set(sample)) == 1:
            return None
        return "dated" if _TIME_WORDS.search(heading) or not heading.strip() else "number"
    return "dated" if dated else "clock"


def _own_times(
    places: list[int], values: Mapping[str, int], tags: Sequence[Column], headings: list[str]
) -> dict[str, int]:
    """A time goes with the tag that its heading names, and else with the tag that it is beside."""
    if len(places) < 2 or not values:
        return {}
    stems = {key(split_unit(headings[place], True)[0]): name for name, place in values.items()}
    own = {}
    for place in places:
        stem = split_unit(_TIME_WORDS.sub("", split_unit(headings[place])[0]).strip(" _.-"), True)[
            0
        ]
        if name := stems.get(key(stem)) or next(iter(match_columns([stem], tags, {})), None):
            own[name] = place
    # Times with no value between them, such as UTC and local, are those of the whole row.
    runs = {sum(value < place for value in values.values()): place for place in places[::-1]}
    beside = _neighbours(sorted(runs.values()), values) if len(runs) > 1 else {}
    return {name: place for name, place in beside.items() if place not in own.values()} | own


def _neighbours(places: list[int], values: Mapping[str, int]) -> dict[str, int]:
    """For each value, the nearest of `places` on the side where the first value has its own."""
    side = 1 if places[0] < min(values.values()) else -1
    nearest = {
        name: min((p for p in places if (at - p) * side > 0), key=lambda p: -p * side, default=None)
        for name, at in values.items()
    }
    return {name: place for name, place in nearest.items() if place is not None}


def tag_tables(table: Table, tags: Sequence[Column], options: TraceOptions) -> list[Table]:
    """Tables with one column of times each, which have every tag once between them."""
    if "tag" in table:
        return _from_rows(table, tags, options)
    table = one_unit(table, options.unit)
    groups: dict[str | None, list[str]] = {}
    for name in (tag.name for tag in tags if tag.name in table):
        own = companion(name, "time")
        groups.setdefault(own if own in table else None, []).append(name)
    if list(groups) == [None]:
        return [table]
    tables = []
    for time, names in groups.items():
        others = {name for group in groups.values() for name in group} - set(names)
        fields = {name: field for name, field in table.fields.items() if name not in others}
        if time:
            fields.pop("time_utc", None)
            fields["time"] = fields[time]
            table.note(
                f"{quoted(table.heading(names[0]))} goes with the times in "
                f"{quoted(table.heading(time))}, which begin at {quoted(fields[time].cells[0])}."
            )
        part = replace(table, fields=fields)
        # One tag's columns may end before another's.
        tables.append(part.where(part.filled(time_column(part), *names)))
    return tables


def _from_rows(table: Table, tags: Sequence[Column], options: TraceOptions) -> list[Table]:
    fields = dict(table.fields)
    if "unit" in table and any(map(_MEASURE.fullmatch, table.distinct("unit"))):
        fields.setdefault("measure", fields.pop("unit"))
    # One tag's numbers may not show the decimal mark that another's do.
    if not options.decimal and (mark := proven_mark([fields["value"].cells])):
        options = replace(options, decimal="point" if mark == POINT else "comma")
    table = one_unit(replace(table, fields=fields, options=options), options.unit)
    present = table.distinct("tag")
    found = match_columns(present, tags, options.columns, options.shared)
    tables = []
    for tag in tags:
        places = found.get(tag.name, [])
        if len(places) != 1:
            if tag.required or places or (tag.name in options.columns and not options.shared):
                raise NoTable(
                    f"{table.place} has a row for each tag, and it is not clear which is "
                    f"{tag.name}. Give {options.flag('column')} {tag.name}=TAG, with one of: "
                    f"{listed(present)}."
                )
            continue
        heading = present[places[0]]
        rows = table.where(table.fields["tag"].cells.each(heading.__eq__, bool))
        units = list(filter(None, rows.distinct("measure"))) if "measure" in rows else []
        if len(units) > 1:
            raise InputError(
                f"{table.place}: tag {quoted(heading)} is in {listed(units)}. Export it in one."
            )
        value = rows.fields["value"]
        unit = "".join(units) or split_unit(heading, tag.is_power)[1] or value.unit
        field = replace(value, heading=heading, unit=unit, is_power=tag.is_power)
        tables.append(replace(rows, fields=rows.fields | {tag.name: field}))
    return tables
