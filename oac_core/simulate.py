"""`simulate`: the error of one constellation against the SNR. `compare` and `Aggregator` build on its parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .channels.fading import AnyFading, has_infinite_noise_gain
from .channels.impairments import AnyImpairments, ChannelFunction
from .checks import Points, constellation, one_of, warn
from .extensions.mmse.coverage import warn_if_inputs_are_uncovered
from .extensions.mmse.learned import constellation_receivers
from .extensions.tuning.tuned import Tuned
from .mac.encoders import Codebook, Encoder
from .mac.errors import measure_errors
from .mac.inputs import Inputs, Model, probe
from .mac.link import Receiver
from .mac.nearest import NearestReceiver
from .mac.power import off_budget_warning, peak_energy, row_energies, scale_to_unit_energy
from .mac.task import Pre
from .progress import progress_bar
from .sampling.functions import Function
from .sampling.problem import Problem
from .sampling.pyramid import Pyramid
from .scenario.arguments import checked_metrics, checked_trials, make_scenario
from .scenario.documentation import with_shared_parameters
from .scenario.scenario import Scenario

DECODERS = ("nearest", "mmse", "stored")
RECEIVERS_AT_ONCE = 64  # They share the work of encoding, and each adds a little memory.


class Transceiver(NamedTuple):
    """A scheme at one setting, ready to run: an encoder, and a way to make its receivers.

    `make_receivers(scenario, encoder, sigmas, rows)` gets the encoder after power scaling. It yields a receiver for
    each noise level, each of which will decode so many `rows`, or 0 if that is unknown. `name` fills the column
    "setting". If the receivers are posterior means (`is_mmse`), they are large and may need training.
    """

    name: str
    encoder: Encoder
    make_receivers: Callable[[Scenario, Any, np.ndarray, int], Iterator[Receiver]]
    is_mmse: bool = False


@with_shared_parameters
def simulate(
    problem: Problem,
    points: Points,
    snr_db: ArrayLike,
    *,
    inputs: Inputs = "independent",
    decoder: str | None = None,
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: AnyFading = None,
    pre: Pre = None,
    post: Function | None = None,
    metrics: Iterable[str] = (),
    power: str = "mean",
    impairments: AnyImpairments = None,
    channel: ChannelFunction | None = None,
) -> pd.DataFrame:
    """Estimate a constellation's mean squared error (MSE) at each SNR, by Monte Carlo simulation.

    Node k quantises its reading s_k and sends that level's point x(s_k). The receiver estimates the function g from
    the noisy sum, and is scored against g of the unquantised readings::

        y = Σ_k x(s_k) + z,    MSE = E[(decode(y) − g(s_1, …, s_K))²]

    All SNRs share the same readings and noise samples, so curves are smooth and their errors are correlated.

    Parameters
    ----------
    problem : Problem
        The function, the q levels, the K nodes and the sampling order p.
    points : array_like of shape (q,) or (q, channel_uses), Design or Tuned
        The complex constellation, in level order. It is rescaled to an energy of 1 per node, so any scale will do.
    snr_db : float or array_like of shape (n,)
        One node's energy over the noise variance σ², in dB. Infinity means no noise.
    {inputs}
    decoder : {"nearest", "mmse", "stored"}, optional
        "nearest" is the paper's receiver, which outputs the value of the nearest noise-free sum of Ω_p. "mmse" outputs
        the posterior mean under `prior`. "stored" runs a `Tuned` as it was saved, with its own levels, scale and
        receiver, and learns nothing: that is the design as deployed, also at another SNR, K or channel. The default is
        "mmse" for a `Tuned`, and "nearest" otherwise.
    {prior}
    {trials}
    {seed}
    {noise}
    {fading}
    {pre}
    {metrics}
    {power}
    {impairments}
    {channel}

    Returns
    -------
    pandas.DataFrame
        A row for each SNR, with the columns `snr_db`, `mse` and its standard error `stderr`, then any `metrics`. Under
        fading, `silent_share` is the fraction of nodes that did not reach the receiver.

    Warns
    -----
    UserWarning
        If a few trials carry most of the error, or if rows lie outside what the receiver learned from.

    Examples
    --------
    >>> import oac_core as oac
    >>> bits = oac.Problem("sum", q=2, K=3, levels=[0, 1])
    >>> oac.simulate(bits, [-1, 1], snr_db=[0, 30]).round(2)
       snr_db   mse  stderr
    0     0.0  0.14     0.0
    1    30.0  0.00     0.0
    """
    scenario = make_scenario(
        problem,
        snr_db,
        inputs=inputs,
        prior=prior,
        seed=seed,
        noise=noise,
        fading=fading,
        pre=pre,
        post=post,
        power=power,
        impairments=impairments,
        channel=channel,
    )
    trials = checked_trials(scenario, trials)
    metrics = checked_metrics(problem, metrics)
    if decoder is None:
        decoder = "mmse" if isinstance(points, Tuned) else "nearest"
    transceiver = constellation_transceiver(scenario, problem, points, decoder)
    if decoder != "mmse" and prior is not None:
        raise ValueError(f"prior is given, but decoder={decoder!r} learns nothing: use decoder='mmse', or drop prior")
    scenario.check_span([transceiver.encoder])
    results = evaluate(scenario, transceiver, np.arange(len(scenario.sigmas)), trials, metrics)
    warn_of_caveats(results, "the MSE")
    return pd.DataFrame(results, columns=["snr_db", "mse", "stderr", *(["silent_share"] if fading else []), *metrics])


def constellation_transceiver(scenario: Scenario, quantiser: Problem, points: Points, decoder: str) -> Transceiver:
    """Return the transceiver that sends `points` for the levels of `quantiser`, with the receiver named `decoder`."""
    encoder = Codebook(quantiser, constellation(points, quantiser.q))
    if one_of("decoder", decoder, DECODERS) == "nearest":
        return Transceiver(f"q={quantiser.q}, p={quantiser.p}, nearest", encoder, _nearest_receivers)
    if decoder == "stored":
        return _deployed_transceiver(scenario, points)
    stored = None
    # A tuned receiver may have learned from the rows of a data set, so it is not scored on them.
    if isinstance(points, Tuned) and points.receiver and (isinstance(scenario.inputs, Model) or not scenario.scored):
        stored = points.receiver.scaled(1 / float(np.linalg.norm(points.points)))
    return Transceiver(f"q={quantiser.q}, mmse", encoder, partial(constellation_receivers, stored=stored), is_mmse=True)


def _deployed_transceiver(scenario: Scenario, tuned: Any) -> Transceiver:
    """Return the transceiver of a `Tuned` with its own levels, scale and receiver, for the scenario's K nodes."""
    if not (isinstance(tuned, Tuned) and tuned.receiver):
        raise ValueError("decoder='stored' needs a Tuned that holds its receiver, as one of file format 1 does not")
    task, receiver = scenario.task, tuned.receiver
    for name, function in {"pre": task.pre, "post": task.post}.items():
        if (f"with {name}" in tuned.conditions) != (function is not None):
            raise ValueError(f"decoder='stored' needs the same {name} as the tuning had ({tuned.conditions})")
    quantiser = tuned.problem.replace(function="sum", K=task.problem.K, p=1)  # Only its levels matter.
    encoder = Codebook(quantiser, tuned.points.reshape(quantiser.q, -1))
    encoder.has_fixed_scale = True
    if tuned.power == "mean":
        warn(off_budget_warning(row_energies(encoder, probe(scenario.inputs)), encoder.level_energies.max()))

    def make_receivers(scenario: Scenario, encoder: Encoder, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
        return (Receiver(receiver, sigma) for sigma in sigmas)

    return Transceiver(f"q={quantiser.q}, stored", encoder, make_receivers)


def _nearest_receivers(scenario: Scenario, encoder: Codebook, sigmas: np.ndarray, rows: int) -> Iterator[Receiver]:
    try:
        nearest = NearestReceiver(encoder.quantiser, scenario.task, encoder.sent_points, sigmas.max())
    except ValueError as error:
        if Pyramid.fits(encoder.quantiser, 2 * encoder.channel_uses):
            raise
        raise ValueError(f'{error}. That changes the scheme, whereas decoder="mmse" has no such limit') from None
    for sigma in sigmas:
        yield Receiver(partial(nearest, sigma=sigma), sigma)


def evaluate(
    scenario: Scenario, transceiver: Transceiver, which: np.ndarray, trials: int, metrics: list[str], label: str = ""
) -> list[dict[str, Any]]:
    """Return the columns of the result table, and a `caveat`, for each of the scenario's SNRs that `which` indexes.

    Every call sends the same rows through the same channel realisations, so that schemes are compared fairly.
    """
    inputs, model, sigmas = scenario.inputs, scenario.channel, scenario.sigmas[which]
    encoder = scale_to_unit_energy(transceiver.encoder, model.power, inputs, trials)
    rows = math.ceil(trials / inputs.count(trials)) * inputs.count(trials)
    receivers = transceiver.make_receivers(scenario, encoder, sigmas, rows)
    at_once = 1 if transceiver.is_mmse or model.depends_on_sigma else RECEIVERS_AT_ONCE
    common: dict[str, Any] = {"channel_uses": encoder.channel_uses, "setting": transceiver.name}
    if "peak_energy" in metrics:
        common["peak_energy"] = peak_energy(encoder, inputs) * encoder.scale**2

    results: list[dict[str, Any]] = []
    relies_on_prior = False
    with progress_bar("simulate", rows * len(sigmas), "trials") as bar:
        while group := list(islice(receivers, at_once)):
            channel = model.start("", group[0].sigma, encoder.inverts_channel)
            summaries = measure_errors(inputs, trials, encoder, channel, group, bar.update, metrics)
            common["silent_share"] = channel.silent_nodes / max(channel.all_nodes, 1)
            for receiver, summary in zip(group, summaries, strict=True):
                if model.fading and _has_infinite_mse(scenario, encoder, receiver):
                    summary |= {"mse": math.inf, "nmse": math.inf, "stderr": math.nan, "caveat": ""}
                results.append(summary | common | {"snr_db": scenario.snrs_db[which[len(results)]]})
                relies_on_prior |= receiver.relies_on_prior
    if relies_on_prior:
        warn_if_inputs_are_uncovered(scenario, encoder, label or "the receiver")
    return results


def _has_infinite_mse(
    scenario: Scenario, encoder: Encoder, receiver: Receiver, *, huge_sums: tuple[float, ...] = (1e6, 1e9)
) -> bool:
    """Return whether inversion gives the noise an infinite variance, and the receiver's output grows with it.

    At the two magnitudes `huge_sums`, only a receiver's asymptotic growth matters.
    """
    if not (encoder.inverts_channel and has_infinite_noise_gain(scenario.channel.fading, receiver.sigma)):
        return False
    directions = np.random.default_rng(0).standard_normal((16, 2 * encoder.channel_uses)).view(complex)
    try:
        with np.errstate(all="ignore"):
            large, larger = (np.abs(receiver.decode(size * directions)).max() for size in huge_sums)
    except ValueError:  # The estimates have overflowed.
        return True
    return bool(larger > 0.5 * large * huge_sums[1] / huge_sums[0])


def warn_of_caveats(results: list[dict[str, Any]], subject: str, *, listed_snrs: int = 3) -> None:
    """Give one warning for all the SNRs whose result has a caveat.

    It names at most `listed_snrs` of them.
    """
    if unreliable := [result for result in results if result["caveat"]]:
        listed = ", ".join(f"{result['snr_db']:g}" for result in unreliable[:listed_snrs])
        others = f" and {len(unreliable) - listed_snrs} more SNRs" if len(unreliable) > listed_snrs else ""
        warn(
            f"{subject} and its stderr may be far off at {listed} dB{others}: {unreliable[0]['caveat']}. Use more "
            "trials or rows, or rescale the function, as post=np.log does for a product"
        )
