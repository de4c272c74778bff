"""One-dimensional minimisation of many problems at once."""

from collections.abc import Callable

import numpy as np

from ephys_opto.arrays import Floats

_GOLDEN = (np.sqrt(5) - 1) / 2


def golden_minimum(
    cost: Callable[[Floats], Floats], low: Floats, high: Floats, steps: int
) -> tuple[Floats, Floats]:
    """The place and value of each problem's single minimum between `low` and `high`.

    Every step shrinks the brackets by 0.62. All problems take the same steps, so none depends on another.
    """
    best = low + _GOLDEN * (high - low)
    near, far, least = high, low, cost(best)
    for _ in range(steps):
        trial = best + (1 - _GOLDEN) * (far - best)
        value = cost(trial)
        better = value < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.where(better, value, least)
    return best, least
