"""Read a user's table of sensor readings. Start with `read_readings` in `reader`, which calls the others in order.

- `text` decodes a text file or a workbook, and splits its lines into cells.
- `table` finds the header and the data among those rows.
- `columns` tells the nodes from the columns that hold times, counters and labels.
- `cells` says what a single cell can hold, and converts the nodes' cells to floats.
"""

from .reader import read_readings

__all__ = ["read_readings"]
