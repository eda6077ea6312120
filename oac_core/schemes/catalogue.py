"""The schemes that a user can name or pass, and the settings that each is tried at."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..checks import Designed, Points, constellation, one_of, points_of
from ..extensions.baselines import digital, shapes
from ..extensions.baselines.analog import analog
from ..extensions.baselines.link import (
    BaselineLink,
    Link,
    Scheme,
    link_encoder,
    link_receivers,
    links_of,
    mmse_link_receivers,
)
from ..extensions.mmse.learned import MAX_MMSE_USES
from ..extensions.tuning.tuned import Tuned
from ..mac.encoders import Encoder
from ..modulation import pam, qam
from ..sampling.problem import Problem
from ..scenario.scenario import Scenario
from ..sdp.result import Design
from .constellations import DECODERS, constellation_transceiver
from .selection import FIRST_ROUND
from .transceiver import Transceiver

SCHEMES: dict[str, Scheme] = {
    "guess": digital.guess,
    "analog": analog,
    "sumcomp": digital.sumcomp,
    "obda": digital.obda,
    "fsk_majority_vote": digital.fsk_majority_vote,
    "tbma": digital.tbma,
    "balanced_numerals": digital.balanced_numerals,
}
MAJORITY = {"majority_pam": pam, "majority_qam": qam}
# These are further encoders that a scheme can use once it has the learned receiver.
SHAPES = {"analog": shapes.curves, "tbma": shapes.placed_levels, "moments": shapes.moments, "cosines": shapes.cosines}
NEED_MMSE = tuple(name for name in SHAPES if name not in SCHEMES)
NAMES = (*SCHEMES, *MAJORITY, *NEED_MMSE)


@dataclass(frozen=True, eq=False)
class Digital:
    """A constellation as a scheme for `compare` or `Aggregator`, with its own q, sampling order and receiver.

    Parameters
    ----------
    points : array_like of shape (q,) or (q, channel_uses), Design or Tuned
        The complex constellation. Its length sets q, which need not be that of the problem.
    p : int, optional
        The sampling order of the nearest-point receiver. The default is the problem's.
    decoder : {"nearest", "mmse", "stored"}
        The receiver, as in `simulate`.

    Examples
    --------
    >>> import oac_core as oac
    >>> schemes = {"majority": oac.Digital(oac.pam(64), p=10), "full": oac.Digital(oac.pam(4), p=1)}
    >>> oac.compare(oac.Problem("mean", q=4, K=10), 20, schemes, trials=1000).setting.tolist()
    ['q=64, p=10, nearest', 'q=4, p=1, nearest']
    """

    points: Points
    p: int | None = None
    decoder: str = "nearest"


Entry: TypeAlias = str | Points | Digital | Scheme | Link | list[Link]


def is_constellation(entry: Any) -> bool:
    if isinstance(entry, str):
        return one_of("scheme", entry, NAMES) in MAJORITY
    return not (callable(entry) or _is_links(entry))


def _is_links(entry: Any) -> bool:
    """Return whether `entry` is a finished `Link`, or a list of them, rather than a function that makes them."""
    return isinstance(entry, Link) or (isinstance(entry, list | tuple) and any(isinstance(e, Link) for e in entry))


def settings_of(scenario: Scenario, entry: Any, decoder: str | None, budget: int | None = None) -> list[Transceiver]:
    """Return a transceiver for each setting of the scheme `entry` that uses at most `budget` channel uses.

    `decoder` replaces a constellation's own receiver, and "mmse" replaces that of any scheme.
    """
    if decoder is not None:
        one_of("decoder", decoder, DECODERS)
    if is_constellation(entry):
        settings = [_constellation_setting(scenario, entry, decoder)]
    else:
        use_mmse = decoder == "mmse" or entry in NEED_MMSE
        settings = _link_settings(scenario, entry, use_mmse, budget)
    return [setting for setting in settings if budget is None or setting.encoder.channel_uses <= budget]


def _constellation_setting(scenario: Scenario, entry: Any, decoder: str | None) -> Transceiver:
    problem = scenario.task.problem
    if isinstance(entry, str):
        entry = Digital(MAJORITY[entry](problem.q), problem.K)
    elif isinstance(entry, Tuned):
        entry = Digital(entry, decoder="mmse")
    elif isinstance(entry, Design):
        entry = Digital(entry, entry.problem.p)
    elif not isinstance(entry, Digital):
        constellation(entry, problem.q)  # Bare points must be for the problem's own levels.
        entry = Digital(entry)
    p = problem.p if entry.p is None else entry.p
    quantiser = _quantiser_for(problem, entry.points).replace(p=p)
    if decoder is None or entry.decoder == "stored" or (decoder == "stored" and not isinstance(entry.points, Tuned)):
        decoder = entry.decoder
    return constellation_transceiver(scenario, quantiser, entry.points, decoder)


def _quantiser_for(problem: Problem, points: Points) -> Problem:
    """Return the problem with a level for each of the `points`. A design keeps its levels, whether even or placed."""
    if problem.discrete:
        return problem
    if isinstance(points, Designed) and not points.problem.discrete:
        own = points.problem
        if own._has_placed_levels:
            return problem.replace(q=own.q, span=own.span, levels=own.levels, discrete=False)
        return problem.replace(q=own.q, span=problem.span)
    return problem.replace(q=len(np.atleast_1d(points_of(points))))


def _link_settings(scenario: Scenario, entry: Any, use_mmse: bool, budget: int | None) -> list[Transceiver]:
    problem = scenario.task.problem
    prior = scenario.inputs if _is_links(entry) else scenario.prior  # A finished link learns nothing from the rows.
    rows = prior.sample(prior.count(FIRST_ROUND.rows_for(problem))).data.readings
    is_named = isinstance(entry, str)
    scheme = _named_scheme(scenario, entry, budget) if is_named else entry
    links = links_of(scheme, problem, rows)
    settings = []
    for group in _by_encoder(links):
        encoder = link_encoder(group[0], problem, rows)
        if use_mmse and 0 < encoder.channel_uses <= MAX_MMSE_USES:
            settings.append(_mmse_setting(group, encoder, rows))
        else:
            settings += [_own_setting(link, encoder, rows) for link in group]
    # Analog's own receivers count on K nodes, so with absent ones it always gets the curves that have an offset.
    needs_offsets = entry == "analog" and np.isnan(rows).any()
    if is_named and entry in SHAPES and (use_mmse or needs_offsets):
        settings += _shape_settings(scenario, entry, rows, budget)
    return settings


def _named_scheme(scenario: Scenario, name: str, budget: int | None) -> Scheme | list[Link]:
    """Return the scheme of this `name`, with what it needs to know of the call. Some names have shapes but no links."""
    if name == "analog":
        return partial(analog, power=scenario.channel.power)
    if name == "tbma":
        return partial(digital.tbma, budget=budget)
    if name == "balanced_numerals":
        return partial(digital.balanced_numerals, coherence=scenario.channel.coherence_choices())
    return SCHEMES.get(name, [])


def _by_encoder(links: list[Link]) -> list[list[Link]]:
    """Group the links that differ only in their receivers, so that they can share the work of encoding."""
    groups: dict[Any, list[Link]] = {}
    for link in links:
        groups.setdefault((id(link.encode), link.inverts_channel), []).append(link)
    return list(groups.values())


def _own_setting(link: Link, encoder: Encoder, rows: np.ndarray) -> Transceiver:
    return Transceiver(link.setting, encoder, partial(link_receivers, link, rows), is_at_edge=_is_at_edge(link))


def _mmse_setting(group: list[Link], encoder: Encoder, rows: np.ndarray) -> Transceiver:
    """The links of one `encoder` are a single setting for the learned receiver."""
    name = group[0].setting
    if len(group) > 1:  # What follows the first comma describes a receiver.
        name = name.partition(",")[0]
    name = f"{name}, mmse" if name else "mmse"
    make_receivers = partial(mmse_link_receivers, group, rows)
    return Transceiver(name, encoder, make_receivers, is_mmse=True, is_at_edge=all(map(_is_at_edge, group)))


def _is_at_edge(link: Link) -> bool:
    return isinstance(link, BaselineLink) and link.is_at_edge


def _shape_settings(scenario: Scenario, name: str, rows: np.ndarray, budget: int | None) -> list[Transceiver]:
    levels = shapes.LevelStatistics(scenario, rows, budget)
    make_receivers = partial(mmse_link_receivers, [], rows)
    return [
        Transceiver(f"{setting}, mmse", encoder, make_receivers, is_mmse=True, is_at_edge=is_at_edge)
        for encoder, setting, is_at_edge in shapes.for_the_network(SHAPES[name](levels), levels)
    ]
