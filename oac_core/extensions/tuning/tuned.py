"""`Tuned`: what `tune` returns, and what is deployed on the nodes and at the receiver."""

from __future__ import annotations

import copy
import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...channels.impairments import Impairments
from ...checks import numeric_array, warn
from ...mac.encoders import Codebook, warn_outside_span
from ...mac.inputs import MAX_BATCH_ROWS
from ...mac.power import off_budget_warning, row_energies
from ...mac.task import Pre, Task
from ...sampling.functions import MissingFunction
from ...scenario.conditions import Conditions
from ...scenario.fingerprint import pre_fingerprint
from ...sdp.result import Result
from ..mmse.receiver import MmseReceiver

# A sum is too large above the first factor times the largest noise-free one, plus the second times the noise.
GAIN_MARGIN = 1.5
NOISE_MARGIN = 10
OUTLIER_FRACTION = 0.2  # Heavy-tailed noise and random gains may put this fraction of the sums there.
# One node's amplitude is 1, so `FEW_SUMS` different sums hardly ever all lie below `TINY_AMPLITUDE` by coincidence.
FEW_SUMS = 4
TINY_AMPLITUDE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Tuned(Result):
    """A constellation and its receiver, tuned for the least MSE. `tune` and `load_design` return it.

    It draws itself in a notebook. Each parameter is also an attribute, and so is `channel_uses`.

    Parameters
    ----------
    problem : Problem
        The problem that it was tuned for.
    points : numpy.ndarray of shape (q,) or (q, channel_uses)
        The complex points as they are sent. Their mean or peak energy is 1.
    snr_db : float
        The SNR that it was tuned for, in dB.
    mse : float
        Its error on rows that had no part in the tuning: new draws of a model, a random quarter of an array, or all of
        `inputs` if there was a `prior`.
    start_mse : float
        The error on the same rows of the best untuned starting point on one channel use.
    conditions : str
        The inputs and the channel that it was tuned for, in words.
    seed : int
        The seed of the tuning.
    stderr : float or None
        The standard error of `mse`, or None from a file that holds none. For an array it also allows for rows that are
        more extreme than any in it, and for the uncertainty in their mean energy. With a few hundred long-tailed rows,
        it can be as large as `mse`.
    power : {"mean", "peak"}
        The power constraint.
    receiver : object or None
        The receiver behind `decode`. Its type is internal.
    pre : callable, list of callables, or None
        The preprocessing behind `encode`. Its type is internal.
    node_names : tuple of str, or None
        The columns of the DataFrame that it was tuned on, by which `encode` orders the columns of another.
    impairments : Impairments or None
        The errors that it was tuned through. Your own ``draw(rng, shape)`` is code, so only `conditions` names it.
    tuned_for : object
        The facts that `conditions` states. Its type is internal.

    Examples
    --------
    >>> import numpy as np
    >>> import oac_core as oac
    >>> tuned = oac.tune(oac.Problem("max", q=8, K=3), snr_db=20, effort=0.02)
    >>> received = tuned.encode([[0.1, 0.8, 0.3]]).sum(axis=1)
    >>> tuned.decode(received).round(1)
    array([0.8])
    """

    snr_db: float
    mse: float
    start_mse: float
    conditions: str
    seed: int
    stderr: float | None = None
    power: str = "mean"
    receiver: MmseReceiver | None = None
    pre: Pre = None
    node_names: tuple[str, ...] | None = None
    impairments: Impairments | None = None
    tuned_for: Conditions = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tuned_for is None:  # Files and programs of releases up to 1.2.0 give only the sentence.
            vars(self)["tuned_for"] = Conditions.migrate(self.conditions)

    def encode(self, readings: ArrayLike) -> np.ndarray:
        """Return the symbols that the nodes send, after applying `pre` and quantising.

        Parameters
        ----------
        readings : array_like of shape (rows, K)
            The nodes' readings. Each row is one transmission.

        Returns
        -------
        numpy.ndarray of shape (rows, K, channel_uses)
            Complex symbols, on the scale at which the noise variance is ``10 ** (-snr_db / 10)``. If the problem
            has `allow_absent`, a reading of NaN gives 0.

        Examples
        --------
        >>> import oac_core as oac
        >>> tuned = oac.Tuned(oac.Problem("max", q=2, K=3), oac.pam(2), 10, 0.1, 0.1, "independent inputs", 0)
        >>> tuned.encode([[0.1, 0.8, 0.3]])[:, :, 0].real
        array([[-1.,  1., -1.]])
        """
        if isinstance(self.pre, MissingFunction):
            raise ValueError(
                "this design was tuned with pre, which is code and was not kept: open its file with "
                "load_design(path, pre=...)"
            )
        task = Task(self.problem, self.pre, node_names=self.node_names)
        encoder = Codebook(self.problem, self.points.reshape(self.problem.q, -1))
        rows = task.accept("readings", readings)
        warn_outside_span("readings", rows, task, [encoder], self.power)
        if self.power == "mean":
            warn(off_budget_warning(row_energies(encoder, rows), encoder.level_energies.max()))
        return encoder(rows)

    def decode(self, received: ArrayLike) -> np.ndarray:
        """Return the receiver's estimates, which include `post`.

        Parameters
        ----------
        received : array_like of shape (rows, channel_uses)
            The complex noisy sums over the nodes of what `encode` returns, on the same scale. Sums that are far too
            large or too small for the design give a warning.

        Returns
        -------
        numpy.ndarray of shape (rows,)
            An estimate for each row.

        Examples
        --------
        >>> import oac_core as oac
        >>> tuned = oac.tune(oac.Problem("sum", q=2, K=3, levels=[0, 1]), snr_db=20, effort=0.01)
        >>> tuned.decode(tuned.encode([[0, 1, 1]]).sum(axis=1)).round(3)
        array([2.])
        """
        if self.receiver is None:
            raise ValueError(
                "this design holds no receiver, as no file of format 1 does: Aggregator(design.problem, design, "
                "design.snr_db, inputs=...) learns one for its points, and tune(...) gives a design that decodes"
            )
        sums = numeric_array("received", received, complex)
        uses = self.channel_uses
        if sums.ndim == 1 and uses == 1:
            sums = sums[:, None]
        if sums.ndim != 2 or sums.shape[1] != uses:
            raise ValueError(f"received has shape {sums.shape}, but needs (rows, {uses}): sum over the nodes first")
        if not np.isfinite(sums).all():
            raise ValueError(f"received[{np.argwhere(~np.isfinite(sums))[0, 0]}] is NaN or infinite: drop that row")
        self._warn_if_uncalibrated(np.linalg.norm(sums, axis=1))
        estimates = np.empty(len(sums))
        for start in range(0, len(sums), MAX_BATCH_ROWS):
            batch = slice(start, start + MAX_BATCH_ROWS)
            estimates[batch] = self.receiver(sums[batch])
        return estimates

    def _warn_if_uncalibrated(self, amplitudes: np.ndarray) -> None:
        """Warn if these norms of the received sums cannot come from K nodes with these points, and their noise."""
        peak = np.linalg.norm(self.points.reshape(self.problem.q, -1), axis=1).max()
        noise = 10 ** (-self.snr_db / 20) * self.channel_uses**0.5
        too_large = np.count_nonzero(amplitudes > GAIN_MARGIN * self.problem.K * peak + NOISE_MARGIN * noise)
        tolerated = 0 if self.tuned_for.is_awgn else OUTLIER_FRACTION * len(amplitudes)
        advice = "calibrate the receiver's gain, so that a node's symbol arrives as encode gives it"
        if too_large > tolerated:
            warn(f"{too_large:,} of {len(amplitudes):,} sums lie far outside what this design can produce: {advice}")
        elif len(np.unique(amplitudes)) >= FEW_SUMS and amplitudes.max() < TINY_AMPLITUDE:
            warn(f"all sums are far smaller than those that this design produces: {advice}")

    def __copy__(self) -> Tuned:
        return replace(self)  # Without these two methods, copying would go through `__getstate__` and lose a lambda.

    def __deepcopy__(self, memo: dict[int, Any]) -> Tuned:
        return replace(self, **copy.deepcopy(vars(self), memo))

    def __getstate__(self) -> dict[str, Any]:
        """A `pre` that cannot be pickled, such as a lambda, is replaced by its fingerprint, as in a file."""
        try:
            pickle.dumps(self.pre)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"pre": MissingFunction("pre", pre_fingerprint(self.problem, self.pre))}
        return vars(self)

    def __repr__(self) -> str:
        asked = f"snr_db={self.snr_db:g}"
        if self.channel_uses > 1:
            asked += f", channel_uses={self.channel_uses}"
        if self.power == "peak":
            asked += ", power='peak'"
        return f"Tuned({self.problem}, {asked}, mse={self.mse:.3g}, start_mse={self.start_mse:.3g})"
