"""What a user can say about a file that does not explain itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    # Our name of a column, to its heading in the file.
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    # For times that do not carry their own zone.
    time_zone: str | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    # How this file's flags begin on the command line, so that a message names the right one.
    flag_prefix: str = "--"
    # The options are for files of several kinds, so each takes the columns and sheet that it has.
    shared: bool = False

    def flag(self, name: str) -> str:
        return self.flag_prefix + name


@dataclass(frozen=True, kw_only=True)
class TraceOptions(FileOptions):
    # Which rows to take, where a file has a `unit` column.
    unit: str | None = None
    # Constants, for a file that lacks these columns.
    basepoint_mw: float | None = None
    assigned_mw: float | None = None
    # The value of the quality column that marks a good reading.
    good_quality: str | None = None
    # Each value holds until its tag's next.
    on_change: bool = False
