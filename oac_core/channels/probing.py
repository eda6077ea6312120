"""Checks on how a user's own `impairments` or `channel` draws its random numbers, by calling it several times."""

from dataclasses import replace

import numpy as np

from ..checks import warn
from ..mac.encoders import Encoder
from ..mac.inputs import Source, batch_rows, probe
from ..mac.power import row_energies
from .model import ChannelModel

# One row is sent so many times in each of so many calls. That shows a shared draw with 2% of the sums' variance.
PROBE_ROWS = 128
PROBE_CALLS = 32
SIGNIFICANT_F = 5  # With 31 degrees of freedom, independent rows reach this F statistic with a probability below 1e-8.
ROUNDING = 1e-20  # A variance below this fraction of the mean square is rounding error.


def check_own_channel(model: ChannelModel, encoder: Encoder, inputs: Source, sigma: float, batches: int = 0) -> None:
    """Warn if the user's function ignores its `rng`, or if an MSE rests on only one draw for each of its `batches`."""
    if not (model.has_own_function and encoder.channel_uses):
        return
    name = "channel" if model.custom else "impairments"
    model = replace(model, fading=None)
    readings = probe(inputs)[:PROBE_ROWS]
    loudest = readings[row_energies(encoder, readings).argmax()]  # Silent nodes would show nothing of their gains.
    copies = np.tile(loudest, (min(PROBE_ROWS, 1 + batch_rows(encoder.K * encoder.channel_uses)), 1))

    def sums_of_call(index: int) -> np.ndarray:
        channel = model.start(f"probe {index}", sigma)
        gains = channel.draw_gains(copies, encoder.K, encoder.channel_uses)
        return channel.superpose(encoder, copies, gains.nodes)

    try:
        sums = np.array([sums_of_call(index) for index in range(PROBE_CALLS if batches else 1)])
        is_repeatable = np.array_equal(sums[0], sums_of_call(0))
    except Exception:  # The function may fit only the rows of the call itself, as one that replays a recording does.
        return
    if not is_repeatable:
        warn(f"{name} does not draw from its rng alone: seed cannot repeat the result, and schemes get different gains")
    if batches and _calls_differ(sums):
        warn(
            f"{name} shares a random draw between all the rows of a call, so the trials saw only {batches:,} of those "
            f"draws, and the MSE may be off by far more than its stderr. Draw anew for each row, with the rows on the "
            "first axis, or else draw outside the function to study one fixed channel"
        )


def _calls_differ(sums: np.ndarray) -> bool:
    """Return whether `sums`, `(calls, rows, channel_uses)`, vary more between the calls than their rows explain.

    This is the one-way analysis of variance, applied to the sums and to their squared deviations. The latter show a
    shared draw that leaves the mean as it is, such as a noise level.
    """
    rows = sums.shape[1]
    squared_deviations = np.abs(sums - sums.mean(axis=(0, 1))) ** 2
    for values, size in [(sums, np.abs(sums)), (squared_deviations, np.abs(sums) ** 2)]:
        between_calls = rows * values.mean(axis=1).var(axis=0, ddof=1)
        within_calls = values.var(axis=1, ddof=1).mean(axis=0)
        if (between_calls > SIGNIFICANT_F * within_calls + ROUNDING * np.mean(size**2)).any():
            return True
    return False
