"""Read a user's table of sensor readings. Start with `read_readings` in `reader`, which calls the others in order.

- `options` checks what the user passed.
- `text` decodes a text file into lines, `workbook` does the same for a sheet, and `split` splits the lines into cells.
- `table` finds the table among those rows: first its data with `block`, and then its `header`.
- `columns` tells the nodes from times, counters and labels, and `dates` finds a date in several columns.
- `floats` converts the nodes' cells, and `pivot` turns a table in long format into one with a column for each node.
- `times` parses timestamps, and `intervals` says which interval of `every` each line is in.
- `sentinels` finds the values that probably stand for missing readings.

Throughout, `cells` says what a single cell can hold, and `names` says what the name of a column means.
"""

from .reader import read_readings

__all__ = ["read_readings"]
