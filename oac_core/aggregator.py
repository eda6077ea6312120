"""`Aggregator`: the link as an object, for readings that arrive later."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .channels.custom import ChannelFunction
from .channels.fading import AnyFading
from .channels.impairments import AnyImpairments
from .channels.probing import check_own_channel
from .checks import Points, points_of, warn, whole_number
from .extensions.mmse.coverage import Coverage
from .extensions.tuning.tuned import Tuned
from .mac.encoders import Codebook, warn_outside_span
from .mac.inputs import Inputs, probe
from .mac.link import Channel, run_link
from .mac.power import off_budget_warning, row_energies, scale_to_unit_energy
from .mac.task import Pre, has_readings
from .progress import progress_bar
from .sampling.functions import Function
from .sampling.problem import Problem
from .scenario.arguments import make_scenario
from .scenario.documentation import with_shared_parameters
from .scenario.scenario import Scenario
from .schemes.catalogue import Digital, Entry, is_constellation, settings_of
from .schemes.selection import select_settings
from .schemes.stored import tuned_node_names


@with_shared_parameters
class Aggregator:
    """An encoder, a channel and a receiver that are set up once, and then called on readings.

    Aggregators for different problems or different `inputs` draw independent noise, and so do those that are first
    called on different readings. A loop may therefore build a new one in every round. It warns if the readings of a
    call make the nodes send far more or less energy than `inputs` did.

    Use it to put over-the-air computation inside your own loop, such as the rounds of federated learning. It can be
    pickled for worker processes, but a pickle is not a storage format: another release may not open it.

    Parameters
    ----------
    problem : Problem
        The function, the q levels, the K nodes and the sampling order p.
    scheme : array_like, Design, Tuned, Digital, Link, str or callable
        A constellation, or any other scheme that `compare` accepts. It gets its best setting.
    snr_db : float
        One node's energy over the noise variance σ², in dB. Infinity means no noise.
    inputs : str, Correlated, callable or array_like of shape (rows, K)
        The readings to expect, in the forms that `simulate` accepts. They set the power scaling, and the scheme learns
        from them unless there is a `prior`.
    decoder : {"nearest", "mmse", "stored"}, optional
        "mmse" gives any scheme the posterior-mean receiver, and "nearest" gives a constellation the paper's.
        "stored" runs a `Tuned` as it was saved. By default the scheme has its own receiver.
    prior : str, Correlated, callable or array_like of shape (rows, K), optional
        The readings that the scheme learns from, if they differ from `inputs`.
    {seed}
    {noise}
    {fading}
    {pre}
    points : array_like, Design or Tuned, optional
        Another name for `scheme`.
    {power}
    {impairments}
    {channel}

    Attributes
    ----------
    problem : Problem
        The problem that was given.
    points : numpy.ndarray or None
        The constellation as it is sent, of shape (q,) or (q, channel_uses), or None for any other scheme.

    Examples
    --------
    >>> import oac_core as oac
    >>> add = oac.Aggregator(oac.Problem("sum", q=3, K=2, levels=[0, 1, 2]), [-1, 0, 1], snr_db=30)
    >>> add([[0, 1], [2, 2]])
    array([1., 4.])
    """

    def __init__(
        self,
        problem: Problem,
        scheme: Entry | None = None,
        snr_db: float | None = None,
        *,
        inputs: Inputs = "independent",
        decoder: str | None = None,
        prior: Inputs | None = None,
        seed: int = 0,
        noise: str = "gaussian",
        fading: AnyFading = None,
        pre: Pre = None,
        post: Function | None = None,
        points: Points | None = None,
        power: str = "mean",
        impairments: AnyImpairments = None,
        channel: ChannelFunction | None = None,
    ) -> None:
        if (scheme is None) == (points is None) or snr_db is None:
            raise TypeError("Aggregator needs one scheme and an SNR, as in Aggregator(problem, pam(problem.q), 10)")
        entry = points if scheme is None else scheme
        given = entry.points if isinstance(entry, Digital) else entry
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
            tuned_names=tuned_node_names([entry], pre),
            scored=False,
            single_snr=True,
        )
        if decoder == "nearest" and not is_constellation(entry):
            raise ValueError("decoder='nearest' is for constellations, and this scheme has its own: leave it out")
        if decoder == "stored" and not isinstance(given, Tuned):
            raise ValueError("decoder='stored' needs a Tuned as the scheme")
        settings = settings_of(scenario, entry, decoder)
        if not settings:
            raise ValueError(f"scheme={entry!r} is not applicable to {problem}: `compare` lists those that are")
        scenario.check_span([settings[0].encoder])
        transceiver = settings[select_settings(scenario, settings)[0]]
        encoder = scale_to_unit_energy(transceiver.encoder, power, scenario.inputs)

        self.problem = problem
        self.points = None
        if is_constellation(entry) and isinstance(encoder, Codebook):
            is_flat = isinstance(given, str) or points_of(given).ndim == 1  # type: ignore[arg-type]
            self.points = encoder.sent_points[:, 0] if is_flat else encoder.sent_points
        if encoder.channel_uses and not encoder.scale:
            raise ValueError("the scheme sends nothing on inputs, so they cannot set its energy: give rows that vary")

        self._task = scenario.task
        self._encoder = encoder
        self._receiver = next(transceiver.make_receivers(scenario, encoder, scenario.sigmas, 0))
        self._coverage = None
        if self._receiver.relies_on_prior:
            self._coverage = Coverage(scenario, encoder)
        model = transceiver.channel_model(scenario)
        check_own_channel(model, encoder, scenario.inputs, scenario.sigmas[0])
        self._model = replace(model, cache=None)  # No two calls share their gains, so a cache cannot help.
        self._channel: Channel | None = None
        self._process = os.getpid()
        self._power = power
        if isinstance(given, Tuned) and encoder.has_fixed_scale:
            self._power = given.power
        self._peak_energy = encoder.scale**2 * row_energies(encoder, probe(scenario.inputs)).max()
        self._identity = _identity(scenario)

    def __call__(self, readings: ArrayLike, seed: int | None = None) -> np.ndarray:
        """Send `readings` through the link, with new noise and fading at every call.

        Parameters
        ----------
        readings : array_like of shape (rows, K)
            The nodes' readings. Each row is one transmission.
        seed : int, optional
            A seed for this call's noise and fading, which makes the call repeatable whatever came before it. Copies of
            an aggregator, as in worker processes, can draw the same noise unless each call has its own seed.

        Returns
        -------
        numpy.ndarray of shape (rows,)
            The receiver's estimates. A row in which every node is absent gives NaN.

        Examples
        --------
        >>> import oac_core as oac
        >>> average = oac.Aggregator(oac.Problem("mean", q=16, K=2), "analog", snr_db=10)
        >>> bool(average([[0.2, 0.4]], seed=1) == average([[0.2, 0.4]], seed=1))
        True
        """
        rows = self._task.accept("readings", readings)
        is_sent = has_readings(rows)
        estimates = np.full(len(rows), np.nan)
        if is_sent.any():
            estimates[is_sent] = self._send(rows[is_sent], seed)
        return estimates

    def _send(self, rows: np.ndarray, seed: int | None) -> np.ndarray:
        channel = self._channel_for(rows, seed)
        warn_outside_span("readings", rows, self._task, [self._encoder], self._power)
        batch_size = channel.batch_rows(self._encoder, self.problem.K)
        batches = np.split(rows, range(batch_size, len(rows), batch_size))
        warn(self._coverage_warning(batches), self._energy_warning(rows))
        estimates: list[np.ndarray] = []
        with progress_bar("aggregating", len(rows), "rows") as bar:
            for batch in batches:
                estimates.extend(run_link(batch, self._encoder, channel, [self._receiver]))
                bar.update(len(batch))
        return np.concatenate(estimates)

    def _coverage_warning(self, batches: list[np.ndarray]) -> str:
        if not self._coverage:
            return ""
        sums = np.concatenate([self._encoder.superpose(batch, None) for batch in batches])
        return self._coverage.warning(sums, "the receiver")

    def _energy_warning(self, rows: np.ndarray) -> str:
        if self._power == "peak" or not self._encoder.channel_uses:
            return ""
        energies = self._encoder.scale**2 * row_energies(self._encoder, rows)
        return off_budget_warning(energies, self._peak_energy)

    def _channel_for(self, rows: np.ndarray, seed: int | None) -> Channel:
        """Return a channel of its own for a call with a `seed`, and otherwise the one that all such calls share."""
        sigma = self._receiver.sigma
        inverted = self._encoder.inverts_channel
        if seed is not None:
            return self._model.start(f"{self._identity} call {whole_number('seed', seed, 0)}", sigma, inverted)
        if os.getpid() != self._process:
            warn("this Aggregator is a copy from another process, and its copies can draw the same noise: pass seed=")
        if self._channel is None:
            self._channel = self._model.start(f"{self._identity} {_digest(rows)}", sigma, inverted)
        return self._channel


def _identity(scenario: Scenario) -> str:
    """Return a text that differs between problems, and between the readings that aggregators are built on."""
    arrays = [probe(source) for source in (scenario.inputs, scenario.given_prior) if source]
    with suppress(ValueError):  # Values tell two lambdas apart, but an aggregator can do without them.
        arrays.append(scenario.task.targets(arrays[0][:8]))
    return f"{scenario.task.problem} {_digest(*arrays)}"


def _digest(*arrays: np.ndarray) -> str:
    """Return a hash of the arrays' values. It ignores their last 24 bits, where processors round differently."""
    leading_bits = (np.ascontiguousarray(array).view(np.int64) >> 24 for array in arrays)
    return hashlib.sha256(b"".join(bits.tobytes() for bits in leading_bits)).hexdigest()[:16]
