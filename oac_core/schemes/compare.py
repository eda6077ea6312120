"""Any schemes, ours and others', on the same inputs at the same energy per node."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import whole_number
from ..mac.conditions import Conditions
from ..mac.fading import AnyFading
from ..mac.inputs import Inputs
from ..mac.scoring import Scoring
from ..mac.task import Pre
from ..progress import progress_bar
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .choice import entry_errors
from .entries import NAMES, NEED_LEARNING, Entry, setting_makers

COLUMNS = ("scheme", "snr_db", "mse", "stderr", "channel_uses", "setting")


def compare(
    problem: Problem,
    snr_db: ArrayLike,
    schemes: Mapping[Any, Entry] | Iterable[Entry] | Entry | None = None,
    *,
    inputs: Inputs = "independent",
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: AnyFading = None,
    pre: Pre = None,
    post: Function | None = None,
    metrics: Iterable[str] = (),
    power: str = "mean",
    decoder: str | None = None,
    channel_uses: int | None = None,
) -> pd.DataFrame:
    """A table of `scheme`, `snr_db`, `mse`, `stderr`, `channel_uses` and `setting`.

    `schemes` is a list, or a dict from labels to entries; by default, every named scheme that has a receiver.
    An entry is:

    - a name: "guess", "analog", "sumcomp", "obda", "fsk_majority_vote", "tbma", "balanced_numerals",
      "majority_pam" or "majority_qam"; or "moments" or "cosines", which always get the learned receiver;
    - a `Design`, a `Tuned`, a `Digital`, or points for the problem's own q and p;
    - your own function `(problem, rows) -> Link`, or a list of links to choose from.

    `decoder="mmse"` gives every scheme the learned receiver, and `channel_uses` is the most that one may spend.
    At each SNR, a scheme gets the setting that did best on `prior`. One that cannot compute the function, or not on
    so few uses, has NaN for its error and the setting "not applicable". The other arguments are those of `simulate`.
    """
    conditions = Conditions.checked(
        problem, inputs=inputs, prior=prior, noise=noise, fading=fading, pre=pre, post=post, seed=seed, power=power
    )
    snrs, scoring = conditions.checked_snrs(snr_db), Scoring.checked(conditions, trials, metrics)
    # All are checked before any is run.
    budget = None if channel_uses is None else whole_number("channel_uses", channel_uses)
    if schemes is None:
        schemes = [name for name in NAMES if decoder == "mmse" or name not in NEED_LEARNING]
    entries = {label: setting_makers(conditions, entry, decoder, budget) for label, entry in _labelled(schemes).items()}
    tables = []
    with progress_bar("compare", len(entries), "schemes") as bar:
        for label, makers in entries.items():
            bar.set_postfix_str(str(label), refresh=False)
            tables.append(entry_errors(scoring, makers, snrs, label).assign(scheme=[label] * len(snrs)))
            bar.update()
    further = ["silent_share", *scoring.metrics] if conditions.channel.fading else scoring.metrics
    return pd.concat(tables, ignore_index=True).reindex(columns=[*COLUMNS, *further])


def _labelled(schemes: Any) -> Mapping[str, Any]:
    if not isinstance(schemes, Mapping):
        several = isinstance(schemes, Iterable) and not isinstance(schemes, str | np.ndarray)
        entries = list(schemes) if several else [schemes]
        labels = [e if isinstance(e, str) else getattr(e, "__name__", type(e).__name__.lower()) for e in entries]
        if len(set(labels)) < len(labels):
            raise ValueError(f"schemes has the labels {labels}, and some repeat: pass a dict with your own")
        schemes = dict(zip(labels, entries, strict=True))
    if not schemes:
        raise ValueError("schemes is empty: name at least one, or leave it out for all")
    return schemes
