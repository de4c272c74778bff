"""Statistics of each row of an array, over its finite values."""

import numpy as np

from ephys_opto.arrays import Floats


def row_median(values: Floats, *, at_least: int = 1) -> Floats:
    """The median of each row; NaN where it has fewer than `at_least` values."""
    n = np.isfinite(values).sum(axis=1)
    middle = np.take_along_axis(np.sort(values, axis=1), np.column_stack([(n - 1) // 2, n // 2]), axis=1)
    return np.where(n >= at_least, middle.mean(axis=1), np.nan)


def row_sd(values: Floats, *, at_least: int = 2) -> Floats:
    """The sample standard deviation of each row; NaN where it has fewer than `at_least` values."""
    n = np.isfinite(values).sum(axis=1)
    n = np.where(n >= at_least, n, np.nan)
    mean = np.nansum(values, axis=1) / n
    return np.sqrt(np.nansum((values - mean[:, None]) ** 2, axis=1) / (n - 1))


def row_correlation(first: Floats, second: Floats) -> Floats:
    """Pearson's r between matching rows; NaN where either is empty or flat."""
    both = np.isfinite(first) & np.isfinite(second)
    n = np.maximum(both.sum(axis=1, keepdims=True), 1)
    a, b = (np.where(both, x - x.sum(axis=1, where=both, keepdims=True) / n, 0) for x in (first, second))
    spread_a, spread_b = np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)
    varied = (spread_a > 1e-12 * np.abs(first).max(axis=1, where=both, initial=0)) & (
        spread_b > 1e-12 * np.abs(second).max(axis=1, where=both, initial=0)
    )
    return (a * b).sum(axis=1) / np.where(varied, spread_a * spread_b, np.nan)
