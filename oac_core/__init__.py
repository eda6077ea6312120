"""Digital over-the-air computation: K radios send at once, and the receiver reads a function off the sum."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Loaded on first use, so that the `oac` command starts at once and imports none of the maths.
_PUBLIC = {
    "sampling.problem": ["Problem", "divisors"],
    "sampling.pyramid": ["count_histograms", "histograms"],
    "sampling.tradeoff": ["sampling_error", "complexity"],
    "modulation": ["pam", "ask", "psk", "qam", "hexagonal", "spiral", "orthogonal"],
    "results.designs": ["Design", "Tuned", "OverlapWarning"],
    "results.storage": ["load_design"],
    "sdp.design": ["margin", "margin_bound", "design"],
    "mac.inputs": ["Correlated"],
    "mac.channel": ["Rayleigh"],
    "mac.simulate": ["simulate", "Aggregator"],
    "mac.tune": ["tune"],
    "mac.schemes": ["Link"],
    "mac.compare": ["compare", "Digital"],
    "readings": ["read_readings"],
    "batch.record": ["record"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name == "view":
        return import_module(".view", __name__)
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
