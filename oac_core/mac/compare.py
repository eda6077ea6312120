"""Any schemes, ours and others', on the same inputs at the same energy per node."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..checks import constellation, numeric_array, one_of, whole_number
from ..modulation import pam, qam
from ..progress import progress_bar
from ..results.designs import Result, Tuned
from ..sampling.functions import Function
from ..sampling.problem import Problem
from .channel import Channel, Rayleigh, checked_snrs
from .inputs import Source, teacher
from .schemes import SCHEMES, Link, Scheme
from .simulate import DECODERS, Inputs, batch_rows, digital_error, measure

MAJORITY = {"majority_pam": pam, "majority_qam": qam}
SETTING_ROWS = 4000
CALIBRATION_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Digital:
    """A constellation as an entry of `compare`, with its own q = len(points), sampling order and receiver.

    `p=None` keeps the problem's.
    """

    points: ArrayLike
    p: int | None = None
    decoder: str = "nearest"


def compare(
    problem: Problem,
    snr_db: ArrayLike,
    schemes: Mapping[str, Any] | Iterable[Any] | None = None,
    *,
    inputs: Inputs = "independent",
    prior: Inputs | None = None,
    trials: int = 100_000,
    seed: int = 0,
    noise: str = "gaussian",
    fading: str | Rayleigh | None = None,
) -> pd.DataFrame:
    """A table of `scheme`, `snr_db`, `mse`, `stderr`, `channel_uses` and `setting`.

    `schemes` is a list, or a dict from labels to entries; by default, every named scheme. An entry is:

    - a name: "guess", "analog", "sumcomp", "obda", "fsk_majority_vote", "tbma", "balanced_numerals",
      "majority_pam" or "majority_qam";
    - a `Design`, a `Tuned`, a `Digital`, or points for the problem's own q and p;
    - your own function `(problem, rows) -> Link`, or a list of links to choose from.

    At each SNR, a scheme gets the setting that did best on `prior`. One that cannot compute the function has
    NaN for its error and the setting "not applicable". The other arguments are those of `simulate`.
    """
    source, snrs, trials = Source(problem, inputs, seed), checked_snrs(snr_db), whole_number("trials", trials)
    channel, learned = Channel(problem.K, noise, fading, seed), teacher(source, prior)
    entries = {label: _resolved(problem, entry) for label, entry in _labelled(schemes).items()}
    tables = []
    with progress_bar("compare", len(entries), "schemes") as bar:
        for label, entry in entries.items():
            bar.set_postfix_str(str(label), refresh=False)
            if callable(entry):
                table = _scheme_error(entry, snrs, source, learned, channel, trials, lambda _: bar.update(0))
            else:
                own, points, decoder = entry
                table = digital_error(
                    own, points, snrs, source, learned if decoder == "mmse" else None, channel, trials
                )
                table["channel_uses"] = points.shape[1]
                table["setting"] = f"q={own.q}, " + ("mmse" if decoder == "mmse" else f"p={own.p}, nearest")
            tables.append(table.assign(scheme=label))
            bar.update()
    columns = ["scheme", "snr_db", "mse", "stderr", "channel_uses", "setting"] + ["silent_share"] * bool(fading)
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def _labelled(schemes: Any) -> Mapping[str, Any]:
    if schemes is None:
        schemes = [*SCHEMES, *MAJORITY]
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


def _resolved(problem: Problem, entry: Any) -> Scheme | tuple[Problem, np.ndarray, str]:
    if isinstance(entry, str):
        one_of("scheme", entry, [*SCHEMES, *MAJORITY])
        entry = SCHEMES.get(entry) or Digital(MAJORITY[entry](problem.q), problem.K)
    if callable(entry):
        return entry
    if isinstance(entry, Tuned):
        entry = Digital(entry.points, decoder="mmse")
    elif isinstance(entry, Result):
        entry = Digital(entry.points, entry.problem.p)
    elif not isinstance(entry, Digital):
        entry = Digital(constellation(entry, problem.q))
    q = problem.q if problem.discrete else len(np.atleast_1d(entry.points))
    own = problem.replace(q=q, p=problem.p if entry.p is None else entry.p)
    return own, constellation(entry.points, q), one_of("decoder", entry.decoder, DECODERS)


def _scheme_error(
    scheme: Scheme,
    snrs: np.ndarray,
    source: Source,
    learned: Source,
    channel: Channel,
    trials: int,
    advance: Callable[[int], Any],
) -> pd.DataFrame:
    made = scheme(source.problem, learned.sample(SETTING_ROWS)[0].copy())
    links = list(made) if isinstance(made, Iterable) else [made]
    if not all(isinstance(link, Link) for link in links):
        raise TypeError(f"a scheme returned {reprlib.repr(made)}: it must return a Link, or a list of them")
    if not links:
        return pd.DataFrame({"snr_db": snrs, "channel_uses": 0, "setting": "not applicable"})

    def error(link: Link, chosen: np.ndarray, scored: Source, count: int, purpose: str) -> pd.DataFrame:
        encode, run = partial(_encode, link, channel.K), channel.rerun(purpose, link.inverts_channel)
        symbols = np.asarray(link.encode(learned.sample(1)[0][:1].copy()))
        uses = math.prod(symbols.shape[2:])
        size = batch_rows(channel.K, uses)
        energy = sum(np.linalg.norm(encode(readings)) ** 2 for readings, _ in scored.batches(count, size))
        sigmas = run.sigma(snrs[chosen]) * np.sqrt(energy / (count * channel.K))  # as if the symbols were rescaled
        decoders: list[Function] = [partial(_decode, link, symbols.ndim == 2)] * len(sigmas)
        if link.calibrate:
            decoders = _calibrated(encode, decoders[0], sigmas, learned, run.rerun("calibration", run.inverted), size)
        table = measure(scored, run, encode, uses, decoders, sigmas, count, advance)
        return pd.DataFrame({"snr_db": snrs[chosen], **table, "channel_uses": uses, "setting": link.setting}, chosen)

    everywhere, best = np.arange(len(snrs)), np.zeros(len(snrs), int)
    if len(links) > 1:
        best = np.argmin([error(link, everywhere, learned, SETTING_ROWS, "setting").mse for link in links], axis=0)
    return pd.concat([error(links[n], everywhere[best == n], source, trials, "") for n in np.unique(best)]).sort_index()


def _encode(link: Link, K: int, readings: np.ndarray) -> np.ndarray:
    shape = (len(readings), K)
    symbols = numeric_array("the output of encode", link.encode(np.broadcast_to(readings, shape).copy()), complex)
    if symbols.shape[:2] != shape or symbols.ndim > 3 or not np.isfinite(symbols).all():
        raise ValueError(f"encode gave shape {symbols.shape}: it must give finite {shape}, or (rows, K, channel_uses)")
    return np.atleast_3d(symbols)


def _decode(link: Link, flat: bool, received: np.ndarray) -> np.ndarray:
    estimates = numeric_array("the output of decode", link.decode(received[:, 0] if flat else received))
    if estimates.shape != received.shape[:1] or not np.isfinite(estimates).all():
        raise ValueError(f"decode gave shape {estimates.shape}: it must give finite numbers, {received.shape[:1]}")
    return estimates


def _calibrated(
    encode: Function, classify: Function, sigmas: np.ndarray, learned: Source, channel: Channel, size: int
) -> list[Function]:
    """For each σ, a decoder that outputs the mean target of each class."""
    batches = learned.batches(max(CALIBRATION_ROWS, learned.size(0)), size)
    parts = [(channel.superpose(encode(readings)), targets) for readings, targets in batches]
    clean, targets = (np.concatenate(column) for column in zip(*parts, strict=True))
    noise = channel.unit_noise(clean.shape)

    def decoder(sigma: float) -> Function:
        constants = pd.Series(targets).groupby(classify(clean + sigma * noise)).mean()
        return lambda received: constants.reindex(classify(received), fill_value=targets.mean()).to_numpy()

    return [decoder(sigma) for sigma in sigmas]
