"""The documentation of the shared arguments. It is written once here, and copied into each call's docstring."""

import re
import textwrap
from typing import TypeVar

SHARED_PARAMETERS = {
    "inputs": """\
inputs : str, Correlated, callable or array_like of shape (rows, K)
    The readings. "independent" draws each node's reading uniformly from the span or the levels, and "consensus" draws
    one such reading for all nodes. A `Correlated` lies between the two. Your own model is a function
    ``draw(rng, rows)`` that returns an array of shape (rows, K). An array or a DataFrame holds your own rows.
    DataFrames are matched by their column names, and a masked value is a gap, like NaN. With ``allow_absent=True``
    in the problem, a gap is a node that sends nothing, and rows without any reading are left out.""",
    "prior": """\
prior : str, Correlated, callable or array_like of shape (rows, K), optional
    The readings that receivers and schemes learn from, in the same forms as `inputs`. The default is the model of
    `inputs`. Nothing is scored on rows that it learned from, so split an array, as in
    ``prior=rows[::2], inputs=rows[1::2]``.""",
    "trials": """\
trials : int
    The number of transmissions at each SNR. Every row of an array is sent equally often: once, or as often as it takes
    to reach this number.""",
    "seed": """\
seed : int
    The seed of all random draws. On one machine, the same seed gives the same result.""",
    "noise": """\
noise : {"gaussian", "laplace", "cauchy"}
    The distribution of the circularly symmetric noise z. Gaussian and Laplace noise have the variance σ², half of it
    on each axis. Cauchy noise has no variance, so its median magnitude is set to that of Gaussian noise.""",
    "fading": """\
fading : Fading, Rayleigh or "rayleigh", optional
    The fading of each node's signal, and the power control that counters it. By default there is none.""",
    "impairments": """\
impairments : Impairments or callable, optional
    The nodes' phase, gain and timing errors, which multiply whatever `fading` leaves. Your own model is a function
    ``draw(rng, shape)`` that returns complex gains which broadcast to shape = (rows, K, channel_uses).""",
    "channel": """\
channel : callable, optional
    Your own function ``channel(sent, sigma, rng)``, from the power-scaled symbols of shape (rows, K, channel_uses) to
    what is received, of shape (rows, channel_uses). `sigma` is the noise level σ of the SNR. It replaces the gains, the
    sum and the noise, so it excludes `fading`, `impairments` and `noise`. Learned receivers are trained through it.""",
    "pre": """\
pre : callable or list of K callables, optional
    A function that the nodes apply to their readings before they encode them: one for rows of shape (rows, K), or one
    for each node. A weighted sum is ``pre=lambda s: weights * s``.
post : callable, optional
    A function that the receiver applies to its result. The true value is then post(g(pre(readings))). An estimate that
    noise has moved out of the domain of `post` is clipped to the values that the function takes.""",
    "metrics": """\
metrics : list of str
    Further columns. "nmse" is the MSE over the variance of the true value, so guessing gives 1. "bias" is the mean of
    the estimate minus the true value. "error_rate", for discrete readings, is the fraction of estimates that are
    wrong after rounding to the nearest possible value. The posterior mean does not minimise it, because it averages
    class labels; the recipe "Votes between classes" does. "peak_energy" is the largest energy that any reading makes a
    node send, before it inverts any fading.""",
    "power": """\
power : {"mean", "peak"}
    Which of a node's energies, summed over its channel uses, is scaled to 1: the mean under `inputs`, or the largest
    that any reading gives.""",
}
Documented = TypeVar("Documented")


def with_shared_parameters(documented: Documented) -> Documented:
    """Replace each line such as `{inputs}` in a docstring by that entry of `SHARED_PARAMETERS`."""
    documented.__doc__ = re.sub(
        r"(?m)^( *)\{(\w+)\}$",
        lambda line: textwrap.indent(SHARED_PARAMETERS[line[2]], line[1]),
        documented.__doc__ or "",
    )
    return documented
