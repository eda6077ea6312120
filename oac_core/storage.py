"""The design file. It is plain JSON, so opening one never runs code.

A user's function, or `pre`, is therefore stored only as a *fingerprint*: its values on fixed rows. The user passes the
code again to `load_design`, which checks it against that fingerprint.
"""

from __future__ import annotations

import json
import math
import os
import re
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeAlias, get_type_hints

import numpy as np

from .channels.impairments import Impairments
from .checks import constellation, numeric_array, one_of, warn
from .extensions.mmse.receiver import MmseReceiver
from .extensions.tuning.tuned import Tuned
from .mac.power import POWER_CONSTRAINTS
from .mac.task import Pre, Task
from .sampling.functions import Function, MissingFunction, call
from .sampling.problem import Problem
from .sdp.design import OVERLAP, margin, margin_bound
from .sdp.result import Design, Result
from .simulate import simulate
from .tools.files import write_atomically

FORMAT, FORMAT_VERSION = "oac_core.design", 3
MAX_FILE_BYTES = 200_000_000
KINDS: dict[str, type[Design] | type[Tuned]] = {"Design": Design, "Tuned": Tuned}

# The fingerprint's rows are part of the file format, so they come from arithmetic and not from a random generator.
FINGERPRINT_ROWS, ROW_KINDS = 96, 4
MODULUS, MULTIPLIER = 1_000_003, 618_041  # The multiples of a number near a prime's golden section spread evenly.
REPRODUCIBLE_CONDITIONS = re.compile(r"(independent|consensus) inputs, (\w+) noise, no fading")

Fingerprint: TypeAlias = tuple[float | None, ...]


def save_design(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`. The file is replaced whole or not at all."""
    problem = result.problem
    content: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": type(result).__name__}
    content |= {field.name: getattr(result, field.name) for field in fields(result) if field.name != "points"}
    content |= {"real": result.points.real.tolist(), "imag": result.points.imag.tolist()}
    is_named = isinstance(problem.function, str)
    content["problem"] = {"function": problem.name, "named": is_named, "q": problem.q, "K": problem.K, "p": problem.p}
    content["problem"] |= {"levels": problem.levels.tolist()} if problem.discrete else {"span": problem.span}
    if not is_named and (values := _function_fingerprint(problem)):
        content["problem"]["fingerprint"] = values
    if isinstance(result, Tuned):
        content["receiver"] = result.receiver and result.receiver.to_json()
        content["impairments"] = result.impairments and asdict(result.impairments)
        content["pre"] = result.pre and pre_fingerprint(problem, result.pre)

    # Each entry gets one line, since a receiver has thousands of numbers. JSON has no infinity, but snr_db may be one.
    entries = {name: "inf" if value == math.inf else value for name, value in content.items()}
    lines = (f" {json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in entries.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_FILE_BYTES:
        raise ValueError(f"this result is past the limit of {MAX_FILE_BYTES:,} bytes for a design file: use np.save")
    if not Path(path).resolve().parent.is_dir():
        raise FileNotFoundError(f"path={str(path)!r} is in a folder that does not exist: create it first")
    write_atomically(Path(path), text)


def load_design(path: str | os.PathLike[str], *, function: Function | None = None, pre: Pre = None) -> Design | Tuned:
    """Open a file that `Design.save` or `Tuned.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The design file.
    function : callable, optional
        Your own function, if the design was made for one. A file holds only its name and its values on 96 fixed rows,
        so pass it again to evaluate or simulate the problem. A function with other values is refused. A file of release
        1.0.0 holds no values, so the margin and the bound, or the MSE, are computed again instead, with a warning if
        that cannot settle it.
    pre : callable or list of K callables, optional
        The `pre` that a design was tuned with, which `Tuned.encode` needs. It is checked in the same way.

    Returns
    -------
    Design or Tuned
        The result that was saved.

    Examples
    --------
    >>> import tempfile
    >>> import oac_core as oac
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     oac.design(oac.Problem("sum", q=3, K=2)).save(f"{folder}/sum.json")
    ...     oac.load_design(f"{folder}/sum.json").problem
    Problem('sum', q=3, K=2, p=1, span=(0.0, 1.0))
    """
    label = f"path={str(path)!r}"
    result = _read(Path(path), label)
    if pre is not None:
        if not (isinstance(result, Tuned) and isinstance(result.pre, MissingFunction)):
            raise ValueError(f"{label} was not tuned with pre: leave out pre=")
        if result.pre.fingerprint and not _agree(result.pre.fingerprint, pre_fingerprint(result.problem, pre)):
            raise ValueError("pre is not the one that this design was tuned with: their values differ")
        result = replace(result, pre=pre)
    if function is None:
        return result
    saved = result.problem.function
    if not isinstance(saved, MissingFunction):
        raise ValueError(f"{label} is for the named function {result.problem.name!r}: leave out function=")
    result = replace(result, problem=result.problem.replace(function=function))
    if difference := _difference(saved, result):
        raise ValueError(
            f"function={result.problem.name!r} is not the function {saved.name!r} that {label} was made for: "
            f"{difference}. To try its points on another function, pass load_design(path) as points"
        )
    return result


def _read(path: Path, label: str) -> Design | Tuned:
    """Whatever is wrong in the file, the error names it."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{label} is past the limit of {MAX_FILE_BYTES:,} bytes for a design file")
    try:
        content = json.loads(path.read_bytes())
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f"it lacks the mark format={FORMAT!r}")
        version = content["format_version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"format_version={version!r}")
        if version <= FORMAT_VERSION:
            return _restore(_migrate(content))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{label} is damaged or not a design file ({cause}): use one written by save") from None
    raise ValueError(
        f"{label} has format version {version}, later than this release's {FORMAT_VERSION}: upgrade oac-core"
    )


def _migrate(content: dict[str, Any]) -> dict[str, Any]:
    """Add the entries that earlier formats lack."""
    if content["format_version"] < 2:
        content = {"stderr": None, "power": "mean", "receiver": None, "pre": None} | content
    if content["format_version"] < 3:
        content = {"node_names": None, "impairments": None} | content
    return content


def _restore(content: dict[str, Any]) -> Design | Tuned:
    problem = _restore_problem(content["problem"])
    real, imag = numeric_array("real", content["real"]), numeric_array("imag", content["imag"])
    if real.shape != imag.shape:
        raise ValueError(f"real has shape {real.shape} and imag {imag.shape}")
    points = real + 1j * imag
    channel_uses = constellation(points, problem.q).shape[1]

    kind = KINDS[content["kind"]]
    types = {name: hint for name, hint in get_type_hints(kind).items() if name not in ("problem", "points")}
    details = {name: _typed(name, content[name], hint) for name, hint in types.items()}
    if kind is Design:
        if abs(np.linalg.norm(points) - 1) > 1e-9 or not 0 <= details["margin"] <= details["bound"]:
            raise ValueError("its points must have norm 1, and its margin must lie between 0 and its bound")
        if details["overlap"] is not None:
            pair = numeric_array("overlap", details["overlap"]).reshape(2, problem.q)
            details["overlap"] = tuple(map(tuple, pair.astype(int).tolist()))
        return kind(problem, points, **details)
    one_of("power", details["power"], POWER_CONSTRAINTS)
    if details["stderr"] is not None:
        details["stderr"] = _typed("stderr", details["stderr"], float)
    if details["node_names"] is not None:
        details["node_names"] = tuple(np.array(details["node_names"], str).reshape(problem.K).tolist())
    if details["impairments"] is not None:
        details["impairments"] = Impairments(**details["impairments"])
    if details["receiver"] is not None:
        details["receiver"] = MmseReceiver.from_json(details["receiver"], channel_uses)
    if details["pre"] is not None or "with pre" in details["conditions"]:  # Format 1 says so only in words.
        details["pre"] = MissingFunction("pre", _restore_fingerprint(details["pre"]))
    return kind(problem, points, **details)


def _restore_problem(stored: dict[str, Any]) -> Problem:
    function = _typed("function", stored["function"], str)
    if not _typed("named", stored["named"], bool):
        function = MissingFunction(function, _restore_fingerprint(stored.get("fingerprint")))
    domain = {"levels": stored["levels"]} if stored.get("levels") else {"span": stored["span"]}
    return Problem(function, stored["q"], stored["K"], stored["p"], **domain)


def _restore_fingerprint(values: list[Any] | None) -> Fingerprint | None:
    return None if values is None else tuple(v if v is None else _typed("fingerprint", v, float) for v in values)


def _typed(name: str, value: Any, expected: Any) -> Any:
    """Return a stored `value`, after checking that it has the `expected` type, if that is a plain one."""
    if expected is float and (value == "inf" or type(value) is int):
        return float(value)
    if expected in (float, int, str, bool) and (type(value) is not expected or value != value):
        raise ValueError(f"{name}={value!r} is not a valid {expected.__name__}")
    return value


def _difference(saved: MissingFunction, result: Design | Tuned, *, same_margin: float = 1e-4) -> str:
    """Return the evidence that the function of `result` is not the `saved` one, or "" if there is none.

    The margins must agree to the relative precision `same_margin`.
    """
    if saved.fingerprint and not _agree(saved.fingerprint, _function_fingerprint(result.problem)):
        return "their values differ"
    if isinstance(result, Tuned):
        return "" if saved.fingerprint else _difference_in_mse(saved, result)
    found = margin(result.problem, result, exponent=result.exponent)
    if not math.isclose(found, result.margin, rel_tol=same_margin, abs_tol=OVERLAP * result.bound):
        return f"its margin is {found:.4g}, not {result.margin:.4g}"
    return "" if saved.fingerprint else _difference_in_bound(saved, result)


def _difference_in_bound(
    saved: MissingFunction, design: Design, *, same_bound: float = 0.01, quick_bound_levels: int = 16
) -> str:
    """A file of 1.0.0 has no fingerprint, and two functions can share a margin, as the range and the max do.

    A bound is found to 0.4% at worst, so two must agree to the fraction `same_bound`. With more levels than
    `quick_bound_levels`, it would take tens of seconds.
    """
    if design.bound_kind == "sdp" and design.problem.q <= quick_bound_levels:
        bound = margin_bound(design.problem, exponent=design.exponent)
        is_same = math.isclose(bound, design.bound, rel_tol=same_bound)
        return "" if is_same else f"its bound is {bound:.4g}, not {design.bound:.4g}"
    if design.problem.name != saved.name or saved.name == "<lambda>":
        warn(f"the margin is confirmed, but the bound holds only if the function is the {saved.name!r} that was saved")
    return ""


def _difference_in_mse(saved: MissingFunction, tuned: Tuned, *, same_mse: float = 0.25) -> str:
    """A file of 1.0.0 has no fingerprint, and does not say whether the tuning had a `pre` or a `post`.

    A learned receiver's error varies from run to run, so the MSE must agree only to the fraction `same_mse`.
    """
    conditions = REPRODUCIBLE_CONDITIONS.fullmatch(tuned.conditions)
    if not conditions:
        warn(f"this file cannot confirm its function: its mse holds only for the {saved.name!r} that it was saved with")
        return ""
    mse = simulate(tuned.problem, tuned, tuned.snr_db, inputs=conditions[1], noise=conditions[2]).mse[0]
    difference = "" if math.isclose(mse, tuned.mse, rel_tol=same_mse) else f"its MSE is {mse:.3g}, not {tuned.mse:.3g}"
    if difference and tuned.problem.name == saved.name:
        warn(f"{difference}: this is not the saved function {saved.name!r}, unless that was tuned with pre or post")
        return ""
    return difference


def _function_fingerprint(problem: Problem) -> Fingerprint | None:
    """Return g on each fixed row, with None where it is not finite. A loaded function keeps that of its file."""
    function: Any = problem.function
    if isinstance(function, MissingFunction):
        return function.fingerprint
    values = (call(function, problem.name, _fixed_row(problem, index))[0] for index in range(FINGERPRINT_ROWS))
    return tuple(float(value) if np.isfinite(value) else None for value in values)


def pre_fingerprint(problem: Problem, pre: Pre) -> Fingerprint | None:
    """Return the output of `pre` for one node after another on the fixed rows, with None where it is undefined."""
    if isinstance(pre, MissingFunction):
        return pre.fingerprint
    values: list[float | None] = []
    for index in range(FINGERPRINT_ROWS):
        try:
            values.append(float(Task(problem, pre).preprocess(_fixed_row(problem, index))[0, index % problem.K]))
        except Exception:  # A user's code may raise anything outside its domain.
            values.append(None)
    return tuple(values)


def _fixed_row(problem: Problem, index: int) -> np.ndarray:
    """Return readings `(1, K)`. The kinds take turns: a consensus, two groups, a narrow band, and the whole span."""
    counters = (np.arange(problem.K + 2) + 1 + index * (FINGERPRINT_ROWS + 1)) % MODULUS
    scattered = counters**2 % MODULUS * MULTIPLIER % MODULUS / MODULUS  # These spread over [0, 1).
    other, fraction, by_node = scattered[0], scattered[1], scattered[2:]
    cycle, kind = divmod(index, ROW_KINDS)
    value = (cycle + 0.5) * ROW_KINDS / FINGERPRINT_ROWS
    rows = (np.full(problem.K, value), np.where(by_node < fraction, value, other), (3 * value + by_node) / 4, by_node)
    return problem._from_unit(rows[kind])[None]


def _agree(
    saved: Fingerprint, found: Fingerprint | None, *, same_value: float = 1e-5, cancellation: float = 1e-12
) -> bool:
    """Return whether two fingerprints are those of one function.

    The same function in single precision agrees to the relative precision `same_value`. The fraction `cancellation` of
    the largest value is what rounding can leave of an exact 0.
    """
    one, other = np.array(saved, float), np.array(found, float)
    if one.shape != other.shape:
        return False
    finite = one[np.isfinite(one)] if np.isfinite(one).any() else np.zeros(1)
    # The tolerance is relative to the range too, or a large offset would hide every difference.
    tolerance = same_value * np.minimum(np.abs(one), np.ptp(finite)) + cancellation * np.abs(finite).max()
    return bool(((np.abs(one - other) <= tolerance) | (np.isnan(one) & np.isnan(other))).all())
