"""The most that is read. docs/reference/files.md states the same figures."""

MIB = 1024 * 1024

FILE_BYTES = 512 * MIB
WORKBOOK_EXPANDED_BYTES = 512 * MIB
# A real workbook expands some ten times.
WORKBOOK_EXPANSION = 100
SHEET_CELLS = 30_000_000
LINE_BYTES = MIB
ROWS = 5_000_000
COLUMNS = 1_000
CELL_CHARACTERS = 1_000
ROWS_ABOVE_HEADER = 100
# Readings and gaps together: a little over a year at 2 s.
GRID_POINTS = 16_000_000
PERIOD_S = 10
