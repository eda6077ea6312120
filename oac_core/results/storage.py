"""The design file: plain JSON, so that opening one never runs code."""

import json
import math
import os
import uuid
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import constellation, numeric_array
from ..sampling.functions import Function, MissingFunction
from ..sampling.problem import Problem
from .designs import Design, Result, Tuned

FORMAT = "oac_core.design"
FORMAT_VERSION = 1
MAX_FILE_BYTES = 200_000_000
KINDS: dict[str, type[Design] | type[Tuned]] = {"Design": Design, "Tuned": Tuned}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    problem = result.problem
    details = {field.name: getattr(result, field.name) for field in fields(result)[2:]}
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": type(result).__name__,
        "problem": {
            "function": problem.name,
            "named": isinstance(problem.function, str),
            "q": problem.q,
            "K": problem.K,
            "p": problem.p,
            **({"levels": problem.levels.tolist()} if problem.discrete else {"span": problem.span}),
        },
        "real": result.points.real.tolist(),
        "imag": result.points.imag.tolist(),
        # JSON has no infinity, and snr_db may be one.
        **{name: "inf" if value == math.inf else value for name, value in details.items()},
    }
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path={str(path)!r} is in a folder that does not exist: create it first")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(content, indent=1, allow_nan=False) + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load_design(path: str | os.PathLike[str], *, function: Function | None = None) -> Design | Tuned:
    """Open what `Design.save` or `Tuned.save` wrote.

    A user's own function is stored by name only. Pass it as `function` to evaluate or simulate the problem.
    """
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
        result = _restore(content) if version <= FORMAT_VERSION else None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{label} is damaged or not a design file ({cause}): use one written by save") from None
    if result is None:
        raise ValueError(
            f"{label} has format version {version}, later than this release's {FORMAT_VERSION}: upgrade oac-core"
        )
    if function is None:
        return result
    if isinstance(result.problem.function, str):
        raise ValueError(f"{label} is for the named function {result.problem.name!r}: leave out function=")
    arguments: dict[str, Any] = vars(result) | {"problem": result.problem.replace(function=function)}
    return type(result)(**arguments)


def _restore(content: dict[str, Any]) -> Design | Tuned:
    stored = content["problem"]
    name = _typed("function", stored["function"], str)
    function = name if _typed("named", stored["named"], bool) else MissingFunction(name)
    domain = {key: stored[key] for key in ["levels" if stored.get("levels") else "span"]}
    problem = Problem(function, stored["q"], stored["K"], stored["p"], **domain)
    real, imag = numeric_array("real", content["real"]), numeric_array("imag", content["imag"])
    if real.shape != imag.shape:
        raise ValueError(f"real has shape {real.shape} and imag {imag.shape}")
    points = real + 1j * imag
    constellation(points, problem.q)
    kind = KINDS[content["kind"]]
    details = {field.name: _typed(field.name, content[field.name], field.type) for field in fields(kind)[2:]}
    if kind is Design:
        if abs(np.linalg.norm(points) - 1) > 1e-9 or not 0 <= details["margin"] <= details["bound"]:
            raise ValueError("its points must have norm 1, and its margin must lie between 0 and its bound")
        if details["overlap"] is not None:
            pair = numeric_array("overlap", details["overlap"]).reshape(2, problem.q)
            details["overlap"] = tuple(tuple(int(count) for count in histogram) for histogram in pair)
    return kind(problem, points, **details)


def _typed(name: str, value: Any, expected: Any) -> Any:
    if expected is float and (value == "inf" or type(value) is int):
        return float(value)
    if expected in (float, int, str, bool) and (type(value) is not expected or value != value):
        raise ValueError(f"{name}={value!r} is not a valid {expected.__name__}")
    return value
