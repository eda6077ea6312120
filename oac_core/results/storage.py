"""The design file: plain JSON, so that opening one never runs code."""

import json
import math
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..checks import constellation, numeric_array
from ..sampling.functions import MissingFunction
from ..sampling.problem import Problem
from .fingerprint import Fingerprint, fingerprint

FORMAT = "oac_core.design"
FORMAT_VERSION = 2
MAX_FILE_BYTES = 200_000_000
Built = TypeVar("Built")


def write(path: str | os.PathLike[str], kind: str, problem: Problem, points: np.ndarray, details: dict) -> None:
    """Store a result of this `kind`. The file is replaced whole or not at all."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "problem": _stored_problem(problem),
        "real": points.real.tolist(),
        "imag": points.imag.tolist(),
        # JSON has no infinity, and snr_db may be one.
        **{name: "inf" if value == math.inf else value for name, value in details.items()},
    }
    # A line for each entry: a receiver has thousands of numbers.
    lines = (f" {json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_FILE_BYTES:
        raise ValueError(f"this result is past the limit of {MAX_FILE_BYTES:,} bytes for a design file: use np.save")
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path={str(path)!r} is in a folder that does not exist: create it first")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], build: Callable[[Problem, np.ndarray, dict[str, Any]], Built]) -> Built:
    """`build(problem, points, content)` for the file. Whatever is wrong in it, the error names the file."""
    label = f"path={str(path)!r}"
    if Path(path).stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{label} is past the limit of {MAX_FILE_BYTES:,} bytes for a design file")
    try:
        content = json.loads(Path(path).read_bytes())
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f"it lacks the mark format={FORMAT!r}")
        version = content["format_version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"format_version={version!r}")
        if version <= FORMAT_VERSION:
            problem = _restored_problem(content["problem"])
            return build(problem, _restored_points(content, problem.q), content)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{label} is damaged or not a design file ({cause}): use one written by save") from None
    raise ValueError(
        f"{label} has format version {version}, later than this release's {FORMAT_VERSION}: upgrade oac-core"
    )


def typed(name: str, value: Any, expected: Any) -> Any:
    """A stored `value`, checked if the `expected` type is a plain one."""
    if expected is float and (value == "inf" or type(value) is int):
        return float(value)
    if expected in (float, int, str, bool) and (type(value) is not expected or value != value):
        raise ValueError(f"{name}={value!r} is not a valid {expected.__name__}")
    return value


def restored_fingerprint(values: list[Any]) -> Fingerprint:
    return tuple(None if value is None else typed("fingerprint", value, float) for value in values)


def _stored_problem(problem: Problem) -> dict[str, Any]:
    named = isinstance(problem.function, str)
    stored: dict[str, Any] = {"function": problem.name, "named": named, "q": problem.q, "K": problem.K, "p": problem.p}
    stored |= {"levels": problem.levels.tolist()} if problem.discrete else {"span": problem.span}
    values = None if named else fingerprint(problem)
    return stored if values is None else stored | {"fingerprint": values}


def _restored_problem(stored: dict[str, Any]) -> Problem:
    name = typed("function", stored["function"], str)
    values = None if stored.get("fingerprint") is None else restored_fingerprint(stored["fingerprint"])
    function = name if typed("named", stored["named"], bool) else MissingFunction(name, values)
    domain = {"levels": stored["levels"]} if stored.get("levels") else {"span": stored["span"]}
    return Problem(function, stored["q"], stored["K"], stored["p"], **domain)


def _restored_points(content: dict[str, Any], q: int) -> np.ndarray:
    real, imag = numeric_array("real", content["real"]), numeric_array("imag", content["imag"])
    if real.shape != imag.shape:
        raise ValueError(f"real has shape {real.shape} and imag {imag.shape}")
    constellation(real + 1j * imag, q)
    return real + 1j * imag
