"""The error of one transceiver at each SNR, as rows of a result table."""

import math
from itertools import islice
from typing import Any

import numpy as np

from ..channels.fading import has_infinite_noise_gain
from ..channels.probing import check_own_channel
from ..checks import warn
from ..extensions.mmse.coverage import warn_if_inputs_are_uncovered
from ..mac.encoders import Encoder
from ..mac.errors import measure_errors
from ..mac.link import Receiver
from ..mac.power import peak_energy, scale_to_unit_energy
from ..progress import progress_bar
from ..scenario.scenario import Scenario
from .transceiver import Transceiver

RECEIVERS_AT_ONCE = 64  # They share the work of encoding, and each adds a little memory.
# At these two magnitudes of the sum, only a receiver's asymptotic growth matters.
HUGE_SUM = 1e6
HUGER_SUM = 1e9
LISTED_SNRS = 3  # A warning names so many SNRs, and counts the others, to stay readable.


def evaluate(
    scenario: Scenario, transceiver: Transceiver, which: np.ndarray, trials: int, metrics: list[str], label: str = ""
) -> list[dict[str, Any]]:
    """Return the columns of the result table, and a `caveat`, for each of the scenario's SNRs that `which` indexes.

    Every call sends the same rows through the same channel realisations, so that schemes are compared fairly.
    """
    inputs = scenario.inputs
    model = transceiver.channel_model(scenario)
    sigmas = scenario.sigmas[which]
    encoder = scale_to_unit_energy(transceiver.encoder, model.power, inputs, trials)
    rows = math.ceil(trials / inputs.count(trials)) * inputs.count(trials)
    receivers = transceiver.make_receivers(scenario, encoder, sigmas, rows)
    at_once = RECEIVERS_AT_ONCE
    if transceiver.is_mmse or model.depends_on_sigma:
        at_once = 1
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
                summary["snr_db"] = scenario.snrs_db[which[len(results)]]
                results.append(summary | common)
                relies_on_prior |= receiver.relies_on_prior
    check_own_channel(model, encoder, inputs, sigmas.min(), channel.batches_sent)
    if relies_on_prior:
        warn_if_inputs_are_uncovered(scenario, encoder, label or "the receiver")
    return results


def _has_infinite_mse(scenario: Scenario, encoder: Encoder, receiver: Receiver) -> bool:
    """Return whether inversion gives the noise an infinite variance, and the receiver's output grows with it."""
    if not (encoder.inverts_channel and has_infinite_noise_gain(scenario.channel.fading, receiver.sigma)):
        return False
    directions = np.random.default_rng(0).standard_normal((16, 2 * encoder.channel_uses)).view(complex)
    try:
        with np.errstate(all="ignore"):
            large = np.abs(receiver.decode(HUGE_SUM * directions)).max()
            larger = np.abs(receiver.decode(HUGER_SUM * directions)).max()
    except ValueError:  # The estimates have overflowed.
        return True
    return bool(larger > 0.5 * large * HUGER_SUM / HUGE_SUM)


def optional_columns(scenario: Scenario, metrics: list[str]) -> list[str]:
    """Return the last columns of a result table, which depend on the call's arguments."""
    if scenario.channel.fading:
        return ["silent_share", *metrics]
    return metrics


def warn_of_caveats(results: list[dict[str, Any]], subject: str) -> None:
    """Give one warning for all the SNRs whose result has a caveat."""
    unreliable = [result for result in results if result["caveat"]]
    if not unreliable:
        return
    snrs = ", ".join(f"{result['snr_db']:g}" for result in unreliable[:LISTED_SNRS]) + " dB"
    if len(unreliable) > LISTED_SNRS:
        snrs += f" and {len(unreliable) - LISTED_SNRS} more SNRs"
    warn(
        f"{subject} and its stderr may be far off at {snrs}: {unreliable[0]['caveat']}. Use more "
        "trials or rows, or rescale the function, as post=np.log does for a product"
    )
