"""Open a design file. Its figures hold for one function only, so a function that is passed in is checked."""

import math
import os
import re
from dataclasses import replace

from .checks import warn
from .mac.task import Pre
from .results import storage
from .results.designs import Design, Tuned, restore
from .results.fingerprint import agree, fingerprint
from .results.pre import KeptPre
from .sampling.functions import Function, MissingFunction
from .schemes.simulate import simulate
from .sdp.design import OVERLAP, margin, margin_bound

SAME_MARGIN = 1e-4  # relative, with room for a function in single precision
SAME_BOUND = 0.01  # relative: each is found to 0.1%, or to 0.4% at the highest exponent
QUICK_BOUND_LEVELS = 16  # past this, a bound takes tens of seconds
SAME_MSE = 0.25  # relative: a learned receiver's error varies a little from run to run
REPEATABLE = re.compile(r"(independent|consensus) inputs, (\w+) noise, no fading")


def load_design(path: str | os.PathLike[str], *, function: Function | None = None, pre: Pre = None) -> Design | Tuned:
    """Open what `Design.save` or `Tuned.save` wrote.

    A user's own function is stored by its name and some of its values. Pass it as `function` to evaluate or
    simulate the problem. Another function than the one that was saved is refused. The same goes for the `pre` of a
    tuning, which `encode` needs.
    """
    result, label = storage.read(path, restore), f"path={str(path)!r}"
    if pre is not None:
        result = _with_pre(result, pre, label)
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


def _with_pre(result: Design | Tuned, pre: Pre, label: str) -> Tuned:
    if isinstance(result, Tuned) and result.pre:
        return replace(result, pre=result.pre.restored(result.problem, pre))
    if isinstance(result, Tuned) and "with pre" in result.conditions:  # format 1 holds no values to check it by
        return replace(result, pre=KeptPre.of(result.problem, pre))
    raise ValueError(f"{label} was not tuned with pre: leave out pre=")


def _difference(saved: MissingFunction, result: Design | Tuned) -> str:
    """What shows that the function of `result` is not the `saved` one, or nothing."""
    if saved.fingerprint and not agree(saved.fingerprint, fingerprint(result.problem) or ()):
        return "their values differ"
    if isinstance(result, Tuned):
        return "" if saved.fingerprint else _difference_in_mse(saved, result)
    found = margin(result.problem, result, exponent=result.exponent)
    if not math.isclose(found, result.margin, rel_tol=SAME_MARGIN, abs_tol=OVERLAP * result.bound):
        return f"its margin is {found:.4g}, not {result.margin:.4g}"
    return "" if saved.fingerprint else _difference_in_bound(saved, result)


def _difference_in_bound(saved: MissingFunction, design: Design) -> str:
    """For files of 1.0.0, which hold no values. Two functions can share a margin, as the range and the max do."""
    if design.bound_kind == "sdp" and design.problem.q <= QUICK_BOUND_LEVELS:
        bound = margin_bound(design.problem, exponent=design.exponent)
        is_same = math.isclose(bound, design.bound, rel_tol=SAME_BOUND)
        return "" if is_same else f"its bound is {bound:.4g}, not {design.bound:.4g}"
    if design.problem.name != saved.name or saved.name == "<lambda>":
        warn(f"the margin is confirmed, but the bound holds only if the function is the {saved.name!r} that was saved")
    return ""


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
