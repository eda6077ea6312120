"""A user's table of readings: `layout` finds it in the file, and `table` turns it into numbers."""

from .table import read_readings

__all__ = ["read_readings"]
