"""A user's table of readings, in the order of the work:

`text` or `workbook` gives lines, `layout` finds the block of data and its names, `roles` and `dates` tell nodes from
time and bookkeeping, `numbers` parses the nodes, and `pivot` spreads a table that has one row for each reading.
"""

from .table import read_readings

__all__ = ["read_readings"]
