"""The checks on a notebook's parameters, under the names that notebooks use."""

from ..checks import flag, items, number, text, whole
from ..checks import one_of as choice

__all__ = ["choice", "flag", "items", "number", "text", "whole"]
