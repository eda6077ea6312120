"""Find the sentinel values that a logger writes in place of missing readings.

The thresholds are rules of thumb. They only decide whether to warn, and never change a reading.
"""

import re

import numpy as np

NEGATIVE_SENTINEL = -99  # a value up to this one looks like a sentinel, as -127 and -200 do
LONE_SENTINEL = 999  # a smaller run of nines, such as 99.9, may be a reading, so it has to repeat
MAX_OUTLIERS = 3  # at each end of a column, since a logger may have several sentinels, such as -999 and -9999
# A value that does not look like a sentinel must lie this many spreads and this many steps away from the rest.
FAR_IN_SPREADS = 3
FAR_IN_STEPS = 9


def likely_sentinels(readings: np.ndarray) -> list[float]:
    """Return the outliers that a logger probably wrote in place of missing readings, such as -200 or 9999.

    An outlier counts if it repeats in the table. A value such as -999 or 9999 counts even if it occurs once.
    """
    distinct, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    repeated = set(distinct[counts > 1].tolist())
    outliers: set[float] = set()
    for column in readings.T:
        values = np.unique(column[~np.isnan(column)])
        never_worked = len(values) == 1 and (_is_all_nines(values[0]) or values[0] <= NEGATIVE_SENTINEL)
        if never_worked:
            outliers.add(values[0])
        outliers.update(_leading_outliers(values, repeated))
        outliers.update(_leading_outliers(values[::-1], repeated))

    sentinels = []
    for outlier in outliers:
        counts_alone = _is_all_nines(outlier) and abs(outlier) >= LONE_SENTINEL
        if outlier in repeated or counts_alone:
            sentinels.append(float(outlier))
    return sorted(sentinels)


def _is_all_nines(value: float) -> bool:
    return bool(re.fullmatch(r"-?99+(\.9+|\.0)", str(float(value))))


@np.errstate(over="ignore", invalid="ignore")
def _leading_outliers(values: np.ndarray, repeated: set[float]) -> np.ndarray:
    """Return the first few of a column's sorted, distinct values, if they lie far from all the rest."""
    found = 0
    candidates = values[:-1][:MAX_OUTLIERS]
    for count, candidate in enumerate(candidates, 1):
        if candidate not in repeated and not _is_all_nines(candidate):
            break
        rest = values[count:]
        nearest = rest[0]
        median = rest[(len(rest) - 1) // 2]
        distance = abs(nearest - candidate)
        spread = abs(median - nearest)
        if _is_all_nines(candidate) or (candidate <= NEGATIVE_SENTINEL and nearest >= 0):
            is_far = distance > max(spread, abs(nearest)) / 2
        elif len(rest) > count:
            # All the values of a switch or a coarse scale lie far apart, so the smallest step counts as well.
            smallest_step = abs(np.diff(rest)).min()
            is_far = distance > max(FAR_IN_SPREADS * spread, FAR_IN_STEPS * smallest_step, abs(nearest) / 2)
        else:
            is_far = False
        if is_far:
            found = count
    return values[:found]
