"""The link as an object, for readings that arrive later."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Points, points_of, warn, whole_number
from ..mac.channel import Draws
from ..mac.conditions import Conditions
from ..mac.fading import AnyFading
from ..mac.inputs import Inputs, batch_rows
from ..mac.task import Pre, checked_rows
from ..progress import progress_bar
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .choice import best_settings
from .digital import Constellation, Digital
from .entries import Entry, is_constellation, setting_makers
from .setting import warn_of_outside


class Aggregator:
    """A transmitter, channel and receiver set up once, to carry readings that arrive later.

    `scheme` is points, or any other entry of `compare`; `points=` is another name for it. `decoder` replaces its
    own receiver. `inputs` says what readings to expect: they set the energy, and teach the scheme
    unless there is a `prior`. The other arguments are those of `simulate`.

    The attribute `points` holds a constellation as it is sent, and is None for other schemes.

    >>> add = Aggregator(Problem("sum", q=3, K=2, levels=[0, 1, 2]), [-1, 0, 1], snr_db=30)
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
    ) -> None:
        if (scheme is None) == (points is None) or snr_db is None:
            raise TypeError("Aggregator needs one scheme and an SNR, as in Aggregator(problem, pam(problem.q), 10)")
        entry = points if scheme is None else scheme
        conditions = Conditions.checked(
            problem,
            inputs=inputs,
            prior=prior,
            noise=noise,
            fading=fading,
            pre=pre,
            post=post,
            seed=seed,
            power=power,
            scored=False,
        )
        if decoder == "nearest" and not is_constellation(entry):
            raise ValueError("decoder='nearest' is for constellations, and this scheme has its own: leave it out")
        snrs, makers = conditions.checked_snrs(snr_db, single=True), setting_makers(conditions, entry, decoder)
        if not makers:
            raise ValueError(f"scheme={entry!r} is not applicable to {problem}: `compare` lists those that are")
        setting = makers[best_settings(conditions, makers, snrs)[0]].make(conditions, 0)
        if setting.uplink.encoder.channel_uses and not setting.uplink.amplitude:
            raise ValueError("the scheme sends nothing on inputs, so they cannot set its energy: give rows that vary")

        self.problem, self.points = problem, None
        if isinstance(setting, Constellation):
            given = entry.points if isinstance(entry, Digital) else entry
            flat = isinstance(given, str) or points_of(given).ndim == 1  # type: ignore[arg-type]
            self.points = setting.points[:, 0] if flat else setting.points
        self._receiver = next(setting.receivers(setting.uplink.channel.sigma(snrs), 0))
        self._coverage, self._seed, self._process = setting.coverage(), conditions.seed, os.getpid()
        # No call meets the gains of another, so no combiner is worth keeping.
        self._uplink = replace(setting.uplink, channel=replace(setting.uplink.channel, combiners=None))
        self._draws = Draws(self._uplink.channel, self._seed, "", self._receiver.sigma)

    def __call__(self, readings: ArrayLike, seed: int | None = None) -> np.ndarray:
        """The receiver's estimates `(rows,)` for `readings` `(rows, K)`, with new noise and fading at every call.

        A `seed` gives this call its own, whatever came before. Copies of an Aggregator, such as those in worker
        processes, need a different one for each call: without it they all draw the same.
        """
        uplink, draws = self._uplink, self._draws_for(seed)
        prepared = uplink.task.prepared(checked_rows("readings", readings, self.problem.K))
        uplink.task.warn_outside_span(prepared, "readings")
        if self._coverage:
            warn_of_outside(self._coverage, uplink.superpose(prepared, None).sums)
        estimates, step = [], batch_rows(max(self.problem.K, uplink.encoder.channel_uses))
        with progress_bar("aggregating", len(prepared), "rows") as bar:
            for start in range(0, len(prepared), step):
                estimates.extend(uplink.carry(prepared[start : start + step], [self._receiver], draws))
                bar.update(len(estimates[-1]))
        return np.concatenate(estimates)

    def _draws_for(self, seed: int | None) -> Draws:
        if seed is not None:
            purpose = f"call {whole_number('seed', seed, 0)}"
            return Draws(self._uplink.channel, self._seed, purpose, self._receiver.sigma)
        if os.getpid() != self._process:
            warn("this Aggregator is a copy from another process, and all its copies draw the same noise: pass seed=")
        return self._draws
