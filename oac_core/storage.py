"""The design file."""

from os import PathLike

from .results import storage
from .results.designs import Tuned, _details
from .sdp.result import Result


def save_design(result: Result, path: str | PathLike[str]) -> None:
    details = {field.name: getattr(result, field.name) for field in _details(type(result))}
    details |= result._stored_details() if isinstance(result, Tuned) else {}
    storage.write(path, type(result).__name__, result.problem, result.points, details)
