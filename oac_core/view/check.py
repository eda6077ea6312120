"""The checks on a notebook's parameters, under the names that notebooks use."""

from ..checks import flag, items, number, text, whole
from ..checks import one_of as choice
from ..sampling.pyramid import count_histograms

__all__ = ["choice", "flag", "histograms", "items", "number", "text", "whole"]


def histograms(q: int, K: int, p: int = 1, *, most: float) -> None:
    """Refuse a size at which Ω_p has more than `most` histograms."""
    if count_histograms(q, K, p) > most:
        sizes, cure = (f"q={q} and K={K}", "") if p == 1 else (f"q={q}, K={K} and p={p}", ", or raise p")
        raise ValueError(f"{sizes} give more than {most:,} histograms, too many here: lower q or K{cure}")
