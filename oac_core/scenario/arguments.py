"""The checks on the shared arguments, which turn them into a `Scenario`."""

import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import length_hint
from typing import Any

import numpy as np

from ..channels.fading import checked_fading, has_infinite_noise_gain
from ..channels.impairments import Impairments
from ..channels.model import ChannelModel
from ..checks import numeric_array, one_of, warn, whole_number
from ..mac.errors import METRICS
from ..mac.inputs import Dataset, make_source, warn_of_empty_rows
from ..mac.noise import NOISES
from ..mac.power import POWER_CONSTRAINTS
from ..mac.task import Task, column_names
from ..sampling.problem import Problem, check_problem
from .leakage import remove_leakage
from .scenario import Scenario

MAX_NODES = 50_000_000  # One row of readings is then 400 MB.
MIN_SNR_DB = -300  # The noise's squares then stay far inside the range of floating point.
MAX_SNRS = 10_000  # No curve needs more, so a longer list is probably another argument in the wrong place.
MAX_TRIALS = 10**10  # This takes hours at the least.
MANY_NODES = 10**6  # With more nodes, even the default number of trials takes hours, so `MAX_READINGS` applies.
MAX_READINGS = 10**10  # This limit on trials × K takes minutes.


def make_scenario(
    problem: Problem,
    snr_db: Any,
    *,
    inputs: Any,
    prior: Any,
    seed: Any,
    noise: Any,
    fading: Any,
    pre: Any,
    post: Any,
    power: Any,
    impairments: Any,
    channel: Any = None,
    tuned_names: tuple[str, ...] | None = None,
    scored: bool = True,
    single_snr: bool = False,
) -> Scenario:
    """Check the shared arguments, and turn them into blocks.

    `tuned_names` are the nodes' names in the order that `pre` takes them, if a tuned design knows that order.
    """
    check_problem(problem)
    K = whole_number("K", problem.K, most=MAX_NODES)
    seed = whole_number("seed", seed, 0)
    _check_functions(K, pre, post, channel)
    task = Task(problem, pre, post, column_names(inputs) or column_names(prior))
    if tuned_names and len(tuned_names) == K:
        task = _in_tuned_order(task, tuned_names)

    _check_impairments(impairments)
    if channel and (fading or impairments or noise != "gaussian"):
        raise ValueError("channel replaces the gains, the sum and the noise: leave out fading, impairments and noise")
    if impairments and impairments == Impairments():  # Without errors the exact receivers still apply.
        impairments = None
    noise = NOISES[one_of("noise", noise, NOISES)]
    power = one_of("power", power, POWER_CONSTRAINTS)
    fading = checked_fading(fading, K)
    model = ChannelModel(K, noise, fading, power, seed, impairments, channel)

    snrs_db = _checked_snrs(snr_db, single_snr)
    sigmas = np.sqrt(10 ** (-snrs_db / 10))
    if fading and any(has_infinite_noise_gain(fading, sigma) for sigma in sigmas):
        warn(
            "inversion on one antenna has no finite mean error: a deep fade multiplies the noise by 1/|h|², whose "
            "mean is infinite. A receiver whose output grows with the noise gets mse=inf; a bounded one has a "
            "finite MSE. Use control='optimal' at a finite SNR, or more antennas"
        )

    inputs = make_source("inputs", inputs, task, seed)
    if prior is not None:
        prior = make_source("prior", prior, task, seed)
    warn_of_empty_rows(inputs=inputs, prior=prior)
    if scored and isinstance(inputs, Dataset) and isinstance(prior, Dataset):
        prior = remove_leakage(prior, inputs)
    return Scenario(task, inputs, prior, model, snrs_db, sigmas, scored)


def _in_tuned_order(task: Task, names: tuple[str, ...]) -> Task:
    """Return the task with its nodes in the order of a design's `names`, unless the call has other nodes."""
    if task.node_names is None:
        return replace(task, node_names=names, strict_names=False)
    if sorted(task.node_names) == sorted(names):
        return replace(task, node_names=names)
    warn(
        f"the readings have the columns {reprlib.repr(task.node_names)}, but the design was tuned on "
        f"{reprlib.repr(names)}, so pre takes them by position: pass an array to confirm that"
    )
    return task


def _check_functions(K: int, pre: Any, post: Any, channel: Any) -> None:
    is_one_per_node = isinstance(pre, Sequence) and len(pre) == K and all(map(callable, pre))
    if not (pre is None or callable(pre) or is_one_per_node):
        raise TypeError(
            f"pre={reprlib.repr(pre)} must be one function of rows (..., {K}), or a list of K={K} functions"
        )
    for name, value in {"post": post, "channel": channel}.items():
        if not (value is None or callable(value)):
            raise TypeError(f"{name}={reprlib.repr(value)} must be a function, or None")


def _check_impairments(impairments: Any) -> None:
    is_function = callable(impairments) and not isinstance(impairments, type)
    if not (is_function or isinstance(impairments, Impairments | None)):
        raise TypeError(f"impairments={reprlib.repr(impairments)} must be an Impairments(...) or a draw(rng, shape)")


def _checked_snrs(snr_db: Any, single: bool) -> np.ndarray:
    count = length_hint(snr_db)
    if count > MAX_SNRS:  # This comes first, since a long range would not fit in memory.
        raise ValueError(f"snr_db has {count:,} values, past the limit of {MAX_SNRS:,} SNRs: use fewer")
    snrs = np.atleast_1d(numeric_array("snr_db", snr_db))
    if snrs.ndim != 1 or not len(snrs) or not (snrs >= MIN_SNR_DB).all() or (single and len(snrs) > 1):
        wanted = "one number" if single else "a number or a list of numbers"
        raise ValueError(
            f"snr_db={reprlib.repr(snr_db)} must be {wanted}, from {MIN_SNR_DB} to inf (no noise), and not NaN"
        )
    return snrs


def checked_trials(scenario: Scenario, trials: Any) -> int:
    """Return the argument `trials` as an int."""
    trials = whole_number("trials", trials, most=MAX_TRIALS)
    K = scenario.task.problem.K
    one_reading_for_all = scenario.inputs.columns == 1 and scenario.channel.is_ideal
    if K > MANY_NODES and trials * K > MAX_READINGS and not one_reading_for_all:
        raise ValueError(
            f"K={K:,} nodes in {trials:,} trials are past the limit of {MAX_READINGS:,} readings, which "
            f"holds above {MANY_NODES:,} nodes: use at most trials={MAX_READINGS // K:,}"
        )
    return trials


def checked_metrics(problem: Problem, metrics: Any) -> list[str]:
    """Return the argument `metrics` as a list of distinct names."""
    if metrics is None:
        return []
    if isinstance(metrics, str):
        metrics = [metrics]
    if not isinstance(metrics, Iterable):
        raise TypeError(f"metrics={reprlib.repr(metrics)} must be a list of names, such as ['nmse', 'bias']")
    names = list(dict.fromkeys(one_of("metrics", name, METRICS) for name in metrics))
    if "error_rate" in names and not problem.discrete:
        raise ValueError(
            "metrics has 'error_rate', but no estimate of continuous readings is exactly right: "
            "give the Problem levels=, or use 'nmse'"
        )
    return names
