"""The design file. It is plain JSON, so opening one never runs code.

A user's function, or `pre`, is therefore stored only as a *fingerprint*: its values on fixed rows. The user passes the
code again to `load_design`, which checks it against that fingerprint.
"""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from .channels.impairments import Impairments
from .checks import constellation, numeric_array, one_of, warn
from .extensions.mmse.receiver import MmseReceiver
from .extensions.tuning.tuned import Tuned
from .mac.inputs import NAMED_MODELS
from .mac.power import POWER_CONSTRAINTS
from .mac.task import Pre
from .sampling.functions import Function, MissingFunction
from .sampling.problem import Problem
from .scenario.conditions import Conditions
from .scenario.fingerprint import Fingerprint, agree, function_fingerprint, pre_fingerprint
from .sdp.design import OVERLAP, margin, margin_bound
from .sdp.result import Design, Result
from .simulate import simulate
from .tools.files import expand_home, write_atomically

FORMAT = "oac_core.design"
FORMAT_VERSION = 4
MAX_FILE_BYTES = 200_000_000  # Parsing JSON takes about ten times its size in memory.
KINDS: dict[str, type[Design] | type[Tuned]] = {"Design": Design, "Tuned": Tuned}

# A function is taken for the saved one if it gives the saved figures again, to these relative precisions.
SAME_MARGIN = 1e-4  # A margin is exact, but a function may be computed in single precision.
SAME_BOUND = 0.01  # A bound is found to 0.4% at worst.
SAME_MSE = 0.25  # A learned receiver's error varies from run to run.
QUICK_BOUND_LEVELS = 16  # With more levels, computing the bound again would take tens of seconds.


def save_design(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`. The file is replaced whole or not at all."""
    content: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": type(result).__name__}
    content |= {field.name: getattr(result, field.name) for field in fields(result) if field.name != "points"}
    content |= {"real": result.points.real.tolist(), "imag": result.points.imag.tolist()}
    content["problem"] = _problem_entry(result.problem)
    if isinstance(result, Tuned):
        content["receiver"] = result.receiver and result.receiver.to_json()
        content["impairments"] = result.impairments and asdict(result.impairments)
        content["pre"] = result.pre and pre_fingerprint(result.problem, result.pre)
        content["tuned_for"] = asdict(result.tuned_for)

    lines = []  # Each entry gets one line, since a receiver has thousands of numbers.
    for name, value in content.items():
        if value == math.inf:  # JSON has no infinity, but snr_db may be one.
            value = "inf"
        lines.append(f" {json.dumps(name)}: {json.dumps(value, allow_nan=False)}")
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_FILE_BYTES:
        raise ValueError(f"this result is past the limit of {MAX_FILE_BYTES:,} bytes for a design file: use np.save")
    if not expand_home(path).resolve().parent.is_dir():
        raise FileNotFoundError(f"path={str(path)!r} is in a folder that does not exist: create it first")
    write_atomically(expand_home(path), text)


def _problem_entry(problem: Problem) -> dict[str, Any]:
    is_named = isinstance(problem.function, str)
    entry = {"function": problem.name, "named": is_named, "q": problem.q, "K": problem.K, "p": problem.p}
    if problem._given_levels:
        entry["levels"] = problem._given_levels
    if not problem.discrete:
        entry["span"] = problem.span
    entry["allow_absent"] = problem.allow_absent
    if not is_named and (fingerprint := function_fingerprint(problem)):
        entry["fingerprint"] = fingerprint
    return entry


def load_design(path: str | os.PathLike[str], *, function: Function | None = None, pre: Pre = None) -> Design | Tuned:
    """Open a file that `Design.save` or `Tuned.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The design file. A leading ``~`` is the home folder.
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
    result = _read(expand_home(path), label)
    if pre is not None:
        if not (isinstance(result, Tuned) and isinstance(result.pre, MissingFunction)):
            raise ValueError(f"{label} was not tuned with pre: leave out pre=")
        if result.pre.fingerprint and not agree(result.pre.fingerprint, pre_fingerprint(result.problem, pre)):
            raise ValueError("pre is not the one that this design was tuned with: their values differ")
        result = replace(result, pre=pre)
    if function is None:
        return result
    saved = result.problem.function
    if not isinstance(saved, MissingFunction):
        raise ValueError(f"{label} is for the named function {result.problem.name!r}: leave out function=")
    result = replace(result, problem=result.problem.replace(function=function))
    difference = _difference(saved, result)
    if difference:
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
    if content["format_version"] < 4 and content["kind"] == "Tuned":
        sentence = _typed("conditions", content["conditions"], str)
        content = content | {"tuned_for": asdict(Conditions.migrate(sentence))}
    return content


def _restore(content: dict[str, Any]) -> Design | Tuned:
    problem = _restore_problem(content["problem"])
    real = numeric_array("real", content["real"])
    imag = numeric_array("imag", content["imag"])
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
    details["tuned_for"] = _restore_conditions(details["tuned_for"])
    if details["pre"] is not None or details["tuned_for"].has_pre:  # Format 1 holds no fingerprint.
        details["pre"] = MissingFunction("pre", _restore_fingerprint(details["pre"]))
    return kind(problem, points, **details)


def _restore_problem(stored: dict[str, Any]) -> Problem:
    function = _typed("function", stored["function"], str)
    if not _typed("named", stored["named"], bool):
        function = MissingFunction(function, _restore_fingerprint(stored.get("fingerprint")))
    domain: dict[str, Any] = {"levels": stored.get("levels") or None}
    if not domain["levels"] or stored.get("span"):
        domain |= {"span": stored["span"], "discrete": False}
    domain["allow_absent"] = stored.get("allow_absent", False)
    return Problem(function, stored["q"], stored["K"], stored["p"], **domain)


def _restore_conditions(stored: dict[str, Any]) -> Conditions:
    facts = {name: _typed(name, stored[name], hint) for name, hint in get_type_hints(Conditions).items()}
    facts["post_fingerprint"] = _restore_fingerprint(facts["post_fingerprint"])
    return Conditions(**facts)


def _restore_fingerprint(values: list[Any] | None) -> Fingerprint | None:
    if values is None:
        return None
    return tuple(None if value is None else _typed("fingerprint", value, float) for value in values)


def _typed(name: str, value: Any, expected: Any) -> Any:
    """Return a stored `value`, after checking that it has the `expected` type, if that is a plain one."""
    if expected is float and (value == "inf" or type(value) is int):
        return float(value)
    if expected in (float, int, str, bool) and (type(value) is not expected or value != value):
        raise ValueError(f"{name}={value!r} is not a valid {expected.__name__}")
    return value


def _difference(saved: MissingFunction, result: Design | Tuned) -> str:
    """Return the evidence that the function of `result` is not the `saved` one, or "" if there is none."""
    if saved.fingerprint and not agree(saved.fingerprint, function_fingerprint(result.problem)):
        return "their values differ"
    if isinstance(result, Tuned):
        return "" if saved.fingerprint else _difference_in_mse(saved, result)
    found = margin(result.problem, result, exponent=result.exponent)
    if not math.isclose(found, result.margin, rel_tol=SAME_MARGIN, abs_tol=OVERLAP * result.bound):
        return f"its margin is {found:.4g}, not {result.margin:.4g}"
    return "" if saved.fingerprint else _difference_in_bound(saved, result)


def _difference_in_bound(saved: MissingFunction, design: Design) -> str:
    """A file of 1.0.0 has no fingerprint, and two functions can share a margin, as the range and the max do."""
    if design.bound_kind == "sdp" and design.problem.q <= QUICK_BOUND_LEVELS:
        bound = margin_bound(design.problem, exponent=design.exponent)
        if math.isclose(bound, design.bound, rel_tol=SAME_BOUND):
            return ""
        return f"its bound is {bound:.4g}, not {design.bound:.4g}"
    if design.problem.name != saved.name or saved.name == "<lambda>":
        warn(f"the margin is confirmed, but the bound holds only if the function is the {saved.name!r} that was saved")
    return ""


def _difference_in_mse(saved: MissingFunction, tuned: Tuned) -> str:
    """A file of 1.0.0 has no fingerprint, and does not say whether the tuning had a `pre` or a `post`."""
    facts = tuned.tuned_for
    is_plain = facts == Conditions(facts.inputs, facts.noise)
    if not (is_plain and facts.noise and facts.inputs in NAMED_MODELS):
        warn(f"this file cannot confirm its function: its mse holds only for the {saved.name!r} that it was saved with")
        return ""
    mse = simulate(tuned.problem, tuned, tuned.snr_db, inputs=facts.inputs, noise=facts.noise).mse[0]
    if math.isclose(mse, tuned.mse, rel_tol=SAME_MSE):
        return ""
    difference = f"its MSE is {mse:.3g}, not {tuned.mse:.3g}"
    if tuned.problem.name == saved.name:
        warn(f"{difference}: this is not the saved function {saved.name!r}, unless that was tuned with pre or post")
        return ""
    return difference
