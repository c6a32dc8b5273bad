"""The help of the commands that check the pay, whose many options go in groups."""

from dataclasses import fields

import click

from setwatt_host.markets import Options
from setwatt_host.markets.options import flag

_TABLES = ["--prices", *(flag(each.name) for each in fields(Options) if "read" in each.metadata)]
_UNIT = [flag(each.name) for each in fields(Options) if flag(each.name) not in _TABLES]
_ERCOT = [flag(each.name) for each in fields(Options) if each.metadata["help"].startswith("ERCOT")]
_READING = ("column", "sheet", "time-zone", "date-order", "decimal", "encoding")
_OUTPUT = ("--out", "--title", "--keys", "--detail", "--top", "--json", "--csv", "-h")
_STATEMENT = ("--statement", "--statement-unit", "--statement-stamps", "--tolerance")
# Any other option is the trace's.
_GROUPS = {
    "What to work out": ("--job", "--all", "--jobs", "--rules", *_TABLES, "--from", "--to"),
    "The statement": _STATEMENT,
    "Output": _OUTPUT,
    "The unit and its offer": [name for name in _UNIT if name not in _ERCOT],
    "A unit in ERCOT": _ERCOT,
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            parameter.opts[0]: record
            for parameter in self.get_params(ctx)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx))
        }
        # Each further file has the trace's six again, which one sentence can say.
        files = [name for name in records if f"{name}-sheet" in records]
        for name in files:
            for way in _READING:
                del records[f"{name}-{way}"]
        for title, flags in _GROUPS.items():
            if found := [records.pop(name) for name in flags if name in records]:
                with formatter.section(title):
                    formatter.write_dl(found)
        with formatter.section("Reading the trace"):
            formatter.write_dl(list(records.values()))
        with formatter.section("Reading the other files"):
            formatter.write_text(
                f"{', '.join('--' + way for way in _READING)} each have a twin for "
                f"{', '.join(files)}, such as {files[0]}-sheet."
            )
