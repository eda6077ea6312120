"""`decoder="stored"`: running a `Tuned` as it is deployed, and reconciling the call with what the design remembers."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..checks import warn
from ..extensions.mmse.receiver import MmseReceiver
from ..extensions.tuning.tuned import Tuned
from ..mac.encoders import Codebook, Encoder
from ..mac.inputs import probe
from ..mac.link import Receiver
from ..mac.power import off_budget_warning, row_energies
from ..mac.task import Pre, Task
from ..scenario.fingerprint import Fingerprint, agree, function_fingerprint, post_fingerprint, pre_fingerprint
from ..scenario.scenario import Scenario
from .transceiver import Transceiver

PEAK_TOLERANCE = 1.01  # A peak that exceeds the limit by less than this factor, or 0.04 dB, changes no comparison.


def stored_transceiver(scenario: Scenario, tuned: Any) -> Transceiver:
    """Return the transceiver of a `Tuned` with its own levels, scale and receiver, for the scenario's K nodes.

    Another SNR, K or channel is what such a run is for. Anything else that differs from the tuning gets a warning.
    """
    if not (isinstance(tuned, Tuned) and tuned.receiver):
        raise ValueError("decoder='stored' needs a Tuned that holds its receiver, as one of file format 1 does not")
    task = scenario.task
    receiver = tuned.receiver
    for name, was_used in {"pre": tuned.tuned_for.has_pre, "post": tuned.tuned_for.has_post}.items():
        if was_used != (getattr(task, name) is not None):
            raise ValueError(f"decoder='stored' needs the same {name} as the tuning had ({tuned.conditions})")
    # Only its levels matter. The nodes are those of the call.
    quantiser = tuned.problem.replace(function="sum", K=task.problem.K, p=1, allow_absent=task.problem.allow_absent)
    encoder = Codebook(quantiser, tuned.points.reshape(quantiser.q, -1))
    encoder.has_fixed_scale = True
    warn(
        _function_warning(task, tuned),
        _pre_warning(task, tuned),
        _post_warning(scenario, tuned, receiver),
        _energy_warning(scenario, tuned, encoder),
    )

    def make_receivers(scenario: Scenario, encoder: Encoder, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        return (Receiver(receiver, sigma) for sigma in sigmas)

    return Transceiver(f"q={quantiser.q}, stored", encoder, make_receivers, keeps_peak_limit=tuned.power == "peak")


def tuned_node_names(schemes: Iterable[Any], pre: Pre) -> tuple[str, ...] | None:
    """Return the nodes' names in the order that `pre` takes them, if one of the `schemes` was tuned with that `pre`."""
    for scheme in schemes:
        tuned = scheme if isinstance(scheme, Tuned) else getattr(scheme, "points", None)  # A `Digital` may hold one.
        if isinstance(tuned, Tuned) and tuned.node_names and tuned.pre and pre and _has_same_pre(tuned, pre):
            return tuned.node_names
    return None


def _has_same_pre(tuned: Tuned, pre: Pre) -> bool:
    if pre is tuned.pre:  # Its fingerprint would not repeat if it draws a dither.
        return True
    saved = pre_fingerprint(tuned.problem, tuned.pre)
    return saved is None or agree(saved, pre_fingerprint(tuned.problem, pre))


def _function_warning(task: Task, tuned: Tuned) -> str:
    if task.problem.function == tuned.problem.function:
        return ""
    saved = function_fingerprint(tuned.problem)
    found = function_fingerprint(tuned.problem, task.problem.function)
    if saved is None or agree(saved, found) or _is_for_other_nodes(found, task, tuned):
        return ""
    return (
        f"the function {task.problem.name!r} has other values than the {tuned.problem.name!r} that the design was "
        "tuned for, which its stored receiver still estimates: use decoder='mmse', or tune again"
    )


def _pre_warning(task: Task, tuned: Tuned) -> str:
    if _has_same_pre(tuned, task.pre) or _is_for_other_nodes(pre_fingerprint(tuned.problem, task.pre), task, tuned):
        return ""
    return "pre has other values than the pre that the design was tuned with, so it may not suit the design"


def _is_for_other_nodes(found: Fingerprint | None, task: Task, tuned: Tuned) -> bool:
    """Code that is written for another K, such as a list of weights, may fail on all of the design's fixed rows."""
    return task.problem.K != tuned.problem.K and all(value is None for value in found or ())


def _post_warning(scenario: Scenario, tuned: Tuned, receiver: MmseReceiver) -> str:
    task = scenario.task
    saved = tuned.tuned_for.post_fingerprint
    if saved is not None:
        is_same = agree(saved, post_fingerprint(tuned.problem, task.post))
    elif task.post is not None and task.problem.K == tuned.problem.K:
        # A file of format 2 or 3 has no fingerprint of post, but its receiver's range is that of the true values.
        low, high = receiver.estimator.trend.limits
        is_same = low <= np.median(task.targets(probe(scenario.inputs))) <= high
    else:
        return ""
    if is_same:
        return ""
    return (
        "post has other values than the post that the design was tuned with, which its stored receiver still applies: "
        "pass that one, or use decoder='mmse'"
    )


def _energy_warning(scenario: Scenario, tuned: Tuned, encoder: Codebook) -> str:
    peak = encoder.level_energies.max()
    if scenario.channel.power == "peak" and peak > PEAK_TOLERANCE:
        return (
            f"the stored design breaks the limit of power='peak' by {10 * math.log10(peak):.1f} dB: it was tuned for "
            f"mean power, and peaks at an energy of {peak:.2f}, not 1. Tune it with power='peak'"
        )
    if tuned.power == "mean":
        return off_budget_warning(row_energies(encoder, probe(scenario.inputs)), peak)
    return ""
