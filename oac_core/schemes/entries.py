"""From what a user names as a scheme, to the settings that it may choose from."""

import reprlib
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..checks import Points, constellation, one_of, points_of
from ..mac.conditions import Conditions
from ..mac.inputs import Model
from ..modulation import pam, qam
from ..results.designs import Design, Tuned
from ..sampling.problem import Problem
from . import rivals, shapes
from .analog import analog
from .choice import SETTING_ROWS, Maker, affordable_rows
from .digital import Digital, WithNearest, WithPosterior
from .learning import MAX_POSTERIOR_USES
from .links import LearnedLink, Link, LinkSetting, Scheme, encoder_of

Entry: TypeAlias = str | Points | Digital | Scheme

SCHEMES: dict[str, Scheme] = {
    "guess": rivals.guess,
    "analog": analog,
    "sumcomp": rivals.sumcomp,
    "obda": rivals.obda,
    "fsk_majority_vote": rivals.fsk_majority_vote,
    "tbma": rivals.tbma,
    "balanced_numerals": rivals.balanced_numerals,
}
# What a scheme can also send, once a learned receiver reads it.
SHAPES = {"analog": shapes.curves, "tbma": shapes.placed_levels, "moments": shapes.moments, "cosines": shapes.cosines}
NEED_LEARNING = tuple(name for name in SHAPES if name not in SCHEMES)
MAJORITY = {"majority_pam": pam, "majority_qam": qam}
NAMES = (*SCHEMES, *MAJORITY, *NEED_LEARNING)
DECODERS = ("nearest", "mmse")


def is_constellation(entry: Any) -> bool:
    return one_of("scheme", entry, NAMES) in MAJORITY if isinstance(entry, str) else not callable(entry)


def setting_makers(
    conditions: Conditions, entry: Any, decoder: str | None = None, budget: int | None = None
) -> list[Maker]:
    """One for each setting of `entry` that computes the function on at most `budget` channel uses.

    `decoder` overrides a constellation's own, and "mmse" that of any scheme.
    """
    if decoder is not None:
        one_of("decoder", decoder, DECODERS)
    if is_constellation(entry):
        return _constellation_makers(conditions, _as_digital(conditions.problem, entry), decoder, budget)
    prior = conditions.prior
    rows = prior.sample(prior.count(affordable_rows(SETTING_ROWS, conditions))).readings
    name = entry if isinstance(entry, str) else ""
    links = _links(conditions, entry, rows, budget)
    if decoder != "mmse" and name not in NEED_LEARNING:
        return [Maker(partial(LinkSetting, link=link, rows=rows)) for link in links]
    makers = _learning_makers(links, rows)
    if name in SHAPES:
        for encode, setting in SHAPES[name](shapes.Lesson.of(conditions, rows, budget)):
            makers.append(Maker(partial(LearnedLink, encode=encode, name=setting, rows=rows), learns=True))
    return makers


def _links(conditions: Conditions, entry: str | Scheme, rows: np.ndarray, budget: int | None) -> list[Link]:
    """The links of a scheme that fit the `budget`."""
    if entry in NEED_LEARNING:
        return []
    scheme = SCHEMES[entry] if isinstance(entry, str) else entry
    if entry == "analog":
        scheme = partial(analog, power=conditions.channel.power)
    elif entry == "tbma":
        scheme = partial(rivals.tbma, budget=budget)
    made = scheme(conditions.problem, rows.copy())
    links = list(made) if isinstance(made, Iterable) else [made]
    if not all(isinstance(link, Link) for link in links):
        raise TypeError(f"a scheme returned {reprlib.repr(made)}: it must return a Link, or a list of them")
    return [link for link in links if budget is None or encoder_of(link.encode, rows).channel_uses <= budget]


def _learning_makers(links: list[Link], rows: np.ndarray) -> list[Maker]:
    """Links that differ only in their receivers are one setting for the learned one."""
    alike: dict[tuple[int, bool], list[Link]] = {}
    for link in links:
        alike.setdefault((id(link.encode), link.inverts_channel), []).append(link)
    makers = []
    for group in alike.values():
        first = group[0]
        if 0 < encoder_of(first.encode, rows).channel_uses <= MAX_POSTERIOR_USES:
            name = first.setting if len(group) == 1 else first.setting.partition(",")[0]
            makers.append(Maker(partial(LearnedLink, encode=first.encode, name=name, rows=rows, links=group), True))
        else:
            makers += [Maker(partial(LinkSetting, link=link, rows=rows)) for link in group]
    return makers


def _as_digital(problem: Problem, entry: Any) -> Digital:
    if isinstance(entry, str):
        return Digital(MAJORITY[entry](problem.q), problem.K)
    if isinstance(entry, Tuned):
        return Digital(entry, decoder="mmse")
    if isinstance(entry, Design):
        return Digital(entry, entry.problem.p)
    if isinstance(entry, Digital):
        return entry
    constellation(entry, problem.q)  # bare points are for the problem's own levels
    return Digital(entry)


def _constellation_makers(
    conditions: Conditions, digital: Digital, decoder: str | None, budget: int | None
) -> list[Maker]:
    problem, given = conditions.problem, digital.points
    q = problem.q if problem.discrete else len(np.atleast_1d(points_of(given)))
    own, points = problem.replace(q=q, p=problem.p if digital.p is None else digital.p), constellation(given, q)
    decoder = one_of("decoder", digital.decoder if decoder is None else decoder, DECODERS)
    if budget is not None and points.shape[1] > budget:
        return []
    if decoder == "nearest":
        return [Maker(partial(WithNearest, problem=own, points=points))]
    known = None
    # A table's rows may be among those that a tuned receiver learned from, so it is not scored on them.
    if isinstance(given, Tuned) and given.receiver and (isinstance(conditions.inputs, Model) or not conditions.scored):
        known = given.receiver.scaled(1 / float(np.linalg.norm(given.points)))
    return [Maker(partial(WithPosterior, problem=own, points=points, known=known), learns=True)]
