"""Open a design file. Its figures hold for one function only, so a function that is passed in is checked."""

import math
import os
import re
from dataclasses import replace

from .checks import warn
from .results import storage
from .results.designs import Design, Tuned, restore
from .results.fingerprint import agree, fingerprint
from .sampling.functions import Function, MissingFunction
from .schemes.simulate import simulate
from .sdp.design import OVERLAP, margin

SAME_MARGIN = 1e-4  # relative, with room for a function in single precision
SAME_MSE = 0.25  # relative: a learned receiver's error varies a little from run to run
REPEATABLE = re.compile(r"(independent|consensus) inputs, (\w+) noise, no fading")


def load_design(path: str | os.PathLike[str], *, function: Function | None = None) -> Design | Tuned:
    """Open what `Design.save` or `Tuned.save` wrote.

    A user's own function is stored by its name and some of its values. Pass it as `function` to evaluate or
    simulate the problem. Another function than the one that was saved is refused.
    """
    result, label = storage.read(path, restore), f"path={str(path)!r}"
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


def _difference(saved: MissingFunction, result: Design | Tuned) -> str:
    """What shows that the function of `result` is not the `saved` one, or nothing."""
    if saved.fingerprint and not agree(saved.fingerprint, fingerprint(result.problem) or ()):
        return "their values differ"
    if isinstance(result, Design):
        found = margin(result.problem, result.points, exponent=result.exponent)
        same = math.isclose(found, result.margin, rel_tol=SAME_MARGIN, abs_tol=OVERLAP * result.bound)
        return "" if same else f"its margin is {found:.4g}, not {result.margin:.4g}"
    return "" if saved.fingerprint else _difference_in_mse(saved, result)


def _difference_in_mse(saved: MissingFunction, tuned: Tuned) -> str:
    """For files of 1.0.0, which hold no values, and do not say whether the tuning had a `pre` or a `post`."""
    repeatable = REPEATABLE.fullmatch(tuned.conditions)
    if not repeatable:
        warn(
            f"this file cannot confirm its function: its mse holds only if that is the {saved.name!r} it was saved with"
        )
        return ""
    mse = simulate(tuned.problem, tuned, tuned.snr_db, inputs=repeatable[1], noise=repeatable[2]).mse[0]
    if math.isclose(mse, tuned.mse, rel_tol=SAME_MSE):
        return ""
    difference = f"its MSE is {mse:.3g}, not {tuned.mse:.3g}"
    if tuned.problem.name != saved.name:
        return difference
    warn(
        f"{difference}: this is another function than the saved {saved.name!r}, unless that was tuned with pre or post"
    )
    return ""
